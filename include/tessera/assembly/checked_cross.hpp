// Cross approximation of one far block of a kernel, which looks for what it has missed before it stops.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <optional>
#include <vector>

#include "tessera/assembly/kernel.hpp"
#include "tessera/compress/cross.hpp"
#include "tessera/matrix/block.hpp"
#include "tessera/tree/partition.hpp"

namespace tessera::detail {

template <class Scalar>
class CheckedCross {
 public:
  CheckedCross(const Entries<Scalar>& entries, const BlockCluster& target, const Partition& partition,
               const Budget& budget)
      : entries_(entries),
        rows_(target.row().indices()),
        cols_(target.col().indices()),
        budget_(budget),
        random_(budget.seed),
        cross_(
            rows_.size(), cols_.size(),
            [this](Index i, Vector& row) {
              entries_.read({rows_.data() + i, 1}, cols_, row.data());
            },
            [this](Index j, Vector& col) {
              entries_.read(rows_, {cols_.data() + j, 1}, col.data());
            }),
        row_distances_(distances(target.row(), *partition.rows(), target.col())),
        col_distances_(distances(target.col(), *partition.cols(), target.row())) {}

  /// Whether the block compresses. If not, it is better read in full.
  bool run() {
    Index start = smallest(row_distances_, cross_.used_rows(), 1).front();
    // Each failed check shows that the block is irregular, so the next one is more thorough.
    for (Index effort = 1; start != Cross::none; effort = std::min<Index>(2 * effort, 16)) {
      for (Index i = start; i != Cross::none && !is_full(); i = cross_.next_row()) {
        if (!cross_.step(i, goal() / std::sqrt(area())) || sum().last_update() <= goal() / 2) break;
      }
      if (is_hopeless()) return false;
      left_ = Factor(sum().left());
      right_ = Factor(sum().right());
      gram_ = GramCore<Scalar>::of(left_.all(), right_.all());
      sum().set_norm(gram_ ? norm(view(gram_->core)) : product_norm(left_.all(), right_.all()));
      start = check_scattered_entries(effort);
      if (is_full()) break;
      if (start == Cross::none) start = check_suspects(effort);
      if (start == Cross::none) start = check_nearest_corner();
    }
    // Crosses refuse pivots near underflow, while a block that is read in full is scaled first.
    const double smallest_pivot =
        static_cast<double>(std::numeric_limits<RealOf<Scalar>>::min()) / epsilon<Scalar>;
    return is_full() || residual_ <= goal() || goal() / std::sqrt(area()) >= smallest_pivot;
  }

  /// The approximation, cut to the smallest rank.
  BlockRef<Scalar> result() {
    // The sample tends to read low, and the residual is not orthogonal to what truncation drops.
    const double spent = 3 * std::min(residual_, goal());
    const auto errors = [&](const LowRank<Scalar>& cut) {
      return LeafErrors{std::hypot(cut.error, residual_), rounding_error<Scalar>(cut.norm)};
    };
    const auto small = gram_ ? truncate_core(*gram_, budget_, spent) : std::nullopt;
    if (!small) {
      const LowRank<Scalar> cut = add_and_truncate(LowRank<Scalar>::zero(rows_.size(), cols_.size()),
                                                   sum().left(), sum().right(), budget_, spent);
      return low_rank_block<Scalar>(view(cut.left), view(cut.right).adjoint(), cut.norm, errors(cut));
    }
    Block<Scalar> leaf = blank_low_rank<Scalar>(rows_.size(), cols_.size(), small->rank());
    assign_product(leaf.right(), view(small->right).adjoint(), right_.all().adjoint());
    assign_product(leaf.left(), left_.all(), view(small->left));
    return seal_leaf(std::move(leaf), small->norm, small->norm, errors(*small));
  }

 private:
  using Cross = CrossApproximation<Scalar>;
  using Vector = typename Cross::Vector;
  using Marks = typename Cross::Marks;

  /// A factor of the approximation as the checks read it: row by row.
  struct Factor {
    Matrix<Scalar> turned;
    Eigen::VectorXd sizes;  ///< Of its rows.

    Factor() = default;
    explicit Factor(View<const Scalar> x) : turned(to_matrix(x.transpose())), sizes(row_sizes(x)) {}

    View<const Scalar> all() const { return view(turned).transpose(); }
    const Scalar* row(Index i) const { return turned.col(i).data(); }
    Index support() const { return (sizes.array() > 0).count(); }
  };

  RankOneSum<Scalar>& sum() { return cross_.sum(); }
  double area() const { return to_double(rows_.size()) * to_double(cols_.size()); }
  double goal() { return std::max(0.12 * budget_.tolerance(sum().norm()), budget_.floor / 2); }

  bool is_full() { return (sum().rank() - 8) * 2 / 3 >= budget_.max_rank || is_hopeless(); }
  bool is_hopeless() { return to_double(sum().rank()) >= break_even_rank(rows_.size(), cols_.size()); }

  /// How far each member of `cluster` is from the box of `other`, in units that only serve to sort them.
  static Eigen::VectorXd distances(const Cluster& cluster, const Tree& tree, const Cluster& other) {
    Eigen::VectorXd result = Eigen::VectorXd::Zero(cluster.size());
    const double unit = normaliser<double>(cluster.diameter() + other.diameter());
    const Indices members = cluster.indices();
    for (Index d = 0; d < std::min(tree.dimension(), other.lower().size()); ++d) {
      const double lower = other.lower()[d];
      const double upper = other.upper()[d];
      for (Index i = 0; i < members.size(); ++i) {
        const double x = tree.centres()(d, members[i]);
        result[i] += square(unit * (x - std::min(std::max(x, lower), upper)));
      }
    }
    return result;
  }

  /// The `count` unused positions with the smallest keys.
  static std::vector<Index> smallest(const Eigen::VectorXd& keys, const Marks& used, Index count) {
    std::vector<Index> best;
    for (Index i = 0; i < keys.size(); ++i) {
      if (used[i] || (to_index(best.size()) == count && keys[i] >= keys[best.back()])) continue;
      best.insert(
          std::upper_bound(best.begin(), best.end(), i, [&](Index a, Index b) { return keys[a] < keys[b]; }),
          i);
      if (to_index(best.size()) > count) best.pop_back();
    }
    return best;
  }

  /// Estimates the residual from small random tiles that between them meet every row and every column.
  /// Returns the row of the worst entry if the estimate is too large.
  Index check_scattered_entries(Index effort) {
    const Index height = std::min(rows_.size(), 2 + effort);
    const Index width = std::min(cols_.size(), 2 + effort);
    const Eigen::VectorX<Index> row_order = random_.permutation(rows_.size());
    const Eigen::VectorX<Index> col_order = random_.permutation(cols_.size());
    const Index tiles = std::max((rows_.size() + height - 1) / height, (cols_.size() + width - 1) / width);
    const auto dot = kernels<Scalar>().dot;

    Eigen::VectorX<Index> places(height + width);
    Eigen::VectorX<Index> indices(height + width);
    Matrix<Scalar> residuals(height * width, tiles);
    Index worst_row = Cross::none;
    double worst = 0;
    for (Index t = 0, i = 0, j = 0; t < tiles; ++t) {
      for (Index p = 0; p < height; ++p, i = i + 1 < rows_.size() ? i + 1 : 0) {
        places[p] = row_order[i];
        indices[p] = rows_[places[p]];
      }
      for (Index q = height; q < height + width; ++q, j = j + 1 < cols_.size() ? j + 1 : 0) {
        places[q] = col_order[j];
        indices[q] = cols_[places[q]];
      }
      const View<Scalar> tile = View<Scalar>::by_columns(&residuals(0, t), height, width);
      entries_.read({indices.data(), height}, {&indices[height], width}, tile.data);
      for_each_entry(tile, [&](Index p, Index q) {
        tile.at(p, q) -= dot(right_.row(places[height + q]), left_.row(places[p]), sum().rank());
        if (magnitude(tile.at(p, q)) > worst && !cross_.used_rows()[places[p]]) {
          worst = magnitude(tile.at(p, q));
          worst_row = places[p];
        }
      });
    }
    residual_ = norm(view(residuals)) * std::sqrt(area() / to_double(residuals.size()));
    return residual_ > goal() && worst > goal() / std::sqrt(area()) ? worst_row : Cross::none;
  }

  /// The size of each row of a factor.
  static Eigen::VectorXd row_sizes(View<const Scalar> factor) {
    Eigen::VectorXd sizes = Eigen::VectorXd::Zero(factor.rows);
    for (Index k = 0; k < factor.cols; ++k) {
      const Eigen::Map<const Vector> column(factor.col(k).data, factor.rows);
      sizes += sizes_of(column).template cast<double>();
    }
    return sizes;
  }

  /// The unused positions nearest the other cluster, and those where `factor` is nearest zero. If `factor` is
  /// zero but for a few positions, those too: the edge of a support runs through them, and the tiles seldom
  /// meet it.
  static std::vector<Index> suspects(const Eigen::VectorXd& distances, const Factor& factor,
                                     const Marks& used, Index effort) {
    const Eigen::VectorXd& sizes = factor.sizes;
    std::vector<Index> result = smallest(distances, used, effort);
    for (const Index i : smallest(sizes, used, effort)) result.push_back(i);
    if (factor.support() < sizes.size() && factor.support() <= 4 * factor.all().cols) {
      for (Index i = 0; i < sizes.size(); ++i) {
        if (sizes[i] > 0 && !used[i]) result.push_back(i);
      }
    }
    return result;
  }

  /// Reads whole rows and columns in which an error could hide from the tiles. Returns a row to go on from.
  Index check_suspects(Index effort) {
    // What these lines hold is part of the residual, whatever the tiles made of it.
    double seen = 0;
    const auto is_too_large = [&](const Vector& line) {
      const double size = norm(view(line));
      seen = std::hypot(seen, size);
      residual_ = std::max(residual_, seen);
      return size > goal() / 2;
    };
    for (const Index i : suspects(row_distances_, left_, cross_.used_rows(), effort)) {
      if (is_too_large(cross_.residual_row(i))) return i;
    }
    seen = 0;
    for (const Index j : suspects(col_distances_, right_, cross_.used_cols(), effort)) {
      if (is_too_large(cross_.residual_col(j))) return cross_.next_row();
    }
    return Cross::none;
  }

  /// A kernel of short reach leaves a far block zero but for separate patches where the clusters face each
  /// other. So if crosses have left rows and columns at zero, this reads all entries among the nearest ones,
  /// and among those of a small patch elsewhere, whose residual the tiles would underrate. Returns the row of
  /// the worst, if the residual is too large there.
  Index check_nearest_corner() {
    if (left_.support() == rows_.size() || right_.support() == cols_.size()) return Cross::none;
    const auto nearest = [](const Eigen::VectorXd& distances, const Factor& factor) {
      const auto root = static_cast<Index>(std::sqrt(to_double(distances.size())));
      std::vector<Index> order(to_size(distances.size()));
      std::iota(order.begin(), order.end(), Index{0});
      std::stable_sort(order.begin(), order.end(),
                       [&](Index i, Index j) { return distances[i] < distances[j]; });
      const Index support = factor.support();
      const Index count = std::min({distances.size(), 2 * support + 4 * root, 32 * root});
      const auto is_left_out = [&](Index i) { return factor.sizes[i] == 0 || support > 16 * root; };
      order.erase(std::remove_if(order.begin() + count, order.end(), is_left_out), order.end());
      return order;
    };
    const std::vector<Index> rows = nearest(row_distances_, left_);
    const std::vector<Index> cols = nearest(col_distances_, right_);

    const auto pick = [](const std::vector<Index>& places, const Indices& indices,
                         View<const Scalar> factor) {
      std::pair picked{Eigen::VectorX<Index>(places.size()), Matrix<Scalar>(places.size(), factor.cols)};
      for (Index k = 0; k < picked.first.size(); ++k) {
        picked.first[k] = indices[places[to_size(k)]];
        copy(view(picked.second).row(k), factor.row(places[to_size(k)]));
      }
      return picked;
    };
    const auto [row_indices, left] = pick(rows, rows_, left_.all());
    const auto [col_indices, right] = pick(cols, cols_, right_.all());
    Matrix<Scalar> corner =
        entries_.read({row_indices.data(), left.rows()}, {col_indices.data(), right.rows()});
    add_product(view(corner), Scalar(-1), view(left), view(right).adjoint());
    const double size = norm(view(corner));
    residual_ = std::max(residual_, size);
    if (size <= goal()) return Cross::none;
    const Eigen::VectorXd sizes = row_sizes(view(corner));
    Index worst = Cross::none;
    for (Index k = 0; k < sizes.size(); ++k) {
      if (!cross_.used_rows()[rows[to_size(k)]] && sizes[k] > (worst == Cross::none ? 0 : sizes[worst]))
        worst = k;
    }
    return worst == Cross::none ? worst : rows[to_size(worst)];
  }

  const Entries<Scalar>& entries_;
  Indices rows_;
  Indices cols_;
  Budget budget_;
  Random random_;
  Cross cross_;
  Eigen::VectorXd row_distances_;
  Eigen::VectorXd col_distances_;
  Factor left_;
  Factor right_;
  std::optional<GramCore<Scalar>> gram_;
  double residual_ = 0;
};

}  // namespace tessera::detail
