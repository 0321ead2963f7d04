// Builds the blocks of a kernel matrix: the near field first, since it sets the scale for the far field.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>
#include <vector>

#include "tessera/assembly/checked_cross.hpp"
#include "tessera/compress/randomized.hpp"
#include "tessera/matrix/context.hpp"
#include "tessera/matrix/hmatrix.hpp"

namespace tessera::detail {

template <class Scalar>
class Assembly {
 public:
  /// Prepares for the blocks below `parts`. Other assemblies may cover the rest of the partition.
  Assembly(const Partition& partition, const std::vector<BlockCluster>& parts, EntrySource<Scalar> source,
           Symmetry symmetry, const Accuracy& accuracy, const Options& options)
      : partition_(partition),
        source_(std::move(source)),
        context_("assemble", partition, accuracy, options, 0, symmetry, parts) {
    if (symmetry != Symmetry::general) require_square(partition, message("a ", name_of(symmetry), " kernel"));
    for (const BlockCluster& part : parts) {
      part.for_each_node([&](const BlockCluster& block) {
        if (block.is_leaf() && !is_above_mirror(block)) (block.is_far() ? far_ : near_).push_back(block);
      });
    }
  }

  /// Finds the scales that budgets refer to. `join(norms)` must add, in squares, those of the other
  /// assemblies.
  template <class Join>
  void survey(const Join& join) {
    read_near_field();
    find_levels(join);
    if (context_.symmetry() != Symmetry::general) check_symmetry();
    if (!context_.needs_norm()) return;
    Eigen::VectorXd norm = Eigen::VectorXd::Constant(1, estimate_norm());
    join(norm);
    context_.set_norm(norm[0]);
  }

  /// The block on a part, or below one.
  BlockRef<Scalar> build(const BlockCluster& target) {
    if (is_above_mirror(target)) return build(target.transpose()).as(mirror(context_.symmetry()));
    if (target.is_near()) {
      const auto known = near_blocks_.find({&target.row(), &target.col()});
      return known != near_blocks_.end() ? known->second : read_near(target);
    }
    if (!target.is_far()) {
      return for_each_child<Scalar>(target, context_,
                                    [&](std::size_t i, std::size_t j) { return build(target.child(i, j)); });
    }
    if (area(target.row(), target.col()) == 0)
      return zero_block<Scalar>(target.row().size(), target.col().size());
    BlockRef<Scalar> block = approximate(target);
    context_.advance(target);
    return block;
  }

  void finish() { context_.finish(); }

 private:
  using Place = std::pair<const Cluster*, const Cluster*>;

  bool is_above_mirror(const BlockCluster& block) const {
    return is_mirror_image(block, context_.symmetry());
  }

  /// Calls `visit(k)` for k below `count`, a few in each task.
  template <class Visit>
  static void in_parallel(std::size_t count, const Visit& visit) {
    constexpr std::size_t chunk = 8;
    for_each_task((count + chunk - 1) / chunk, true, [&](std::size_t task) {
      for (std::size_t k = task * chunk; k < std::min(count, (task + 1) * chunk); ++k) visit(k);
    });
  }

  BlockRef<Scalar> read_near(const BlockCluster& target) {
    Matrix<Scalar> entries =
        source_(target.row(), target.col()).read(target.row().indices(), target.col().indices());
    if (context_.is_mirrored(target)) {
      compare_with_mirror(entries, entries, target.row().indices(), target.col().indices(), 0);
      symmetrise(entries, context_.symmetry());
    }
    context_.advance(target);
    return dense_block(entries, {0, rounding_error<Scalar>(norm(view(entries)))});
  }

  void read_near_field() {
    std::vector<BlockRef<Scalar>> blocks(near_.size());
    in_parallel(near_.size(), [&](std::size_t k) { blocks[k] = read_near(near_[k]); });
    for (std::size_t k = 0; k < near_.size(); ++k)
      near_blocks_[{&near_[k].row(), &near_[k].col()}] = std::move(blocks[k]);
  }

  /// A row's level is the root mean square of its near entries, taken leaf by leaf.
  template <class Join>
  void find_levels(const Join& join) {
    const Index rows = partition_.rows()->size();
    const Index cols = partition_.cols()->size();
    // For the rows and then the columns: the norm of the entries, and the root of their number.
    Eigen::VectorXd norms = Eigen::VectorXd::Zero(rows + cols);
    Eigen::VectorXd roots = Eigen::VectorXd::Zero(rows + cols);
    const auto record = [&](const Cluster& row, const Cluster& col, double size) {
      for (const Index k : {row.offset(), rows + col.offset()}) {
        norms[k] = std::hypot(norms[k], size);
        roots[k] = std::sqrt(square(roots[k]) + area(row, col));
      }
      near_norm_ = std::hypot(near_norm_, size);
    };
    for (const BlockCluster& block : near_) {
      const double size = near_blocks_.at({&block.row(), &block.col()}).summary().norm;
      record(block.row(), block.col(), size);
      if (is_above_mirror(block.transpose())) record(block.col(), block.row(), size);
    }
    join(norms);
    join(roots);
    norms.array() /= roots.array().max(1.0);
    row_levels_ = norms.head(rows);
    col_levels_ = norms.tail(cols);
  }

  /// The norm that a far block would have if its entries were as large as the near ones of its rows and
  /// columns. An entry that comes from cancellation carries noise in proportion to that.
  double near_size(const BlockCluster& block) const {
    const auto level = [](const Eigen::VectorXd& levels, const Cluster& cluster) {
      const auto own = levels.segment(cluster.offset(), cluster.size()).array();
      return own.sum() / std::max(1.0, to_double((own > 0).count()));
    };
    return std::min(level(row_levels_, block.row()), level(col_levels_, block.col())) *
           std::sqrt(area(block.row(), block.col()));
  }

  /// Up to `count` members, one from each of as many equal runs.
  static Eigen::VectorX<Index> spread(const Cluster& cluster, Index count, Random& random) {
    Eigen::VectorX<Index> picks(std::min(count, cluster.size()));
    for (Index k = 0; k < picks.size(); ++k) {
      const Index begin = cluster.size() * k / picks.size();
      picks[k] = cluster.indices()[begin + random.below(cluster.size() * (k + 1) / picks.size() - begin)];
    }
    return picks;
  }

  static Indices as_indices(const Eigen::VectorX<Index>& picks) { return {picks.data(), picks.size()}; }

  void compare_with_mirror(const Matrix<Scalar>& lower, const Matrix<Scalar>& upper, const Indices& rows,
                           const Indices& cols, double noise) const {
    const View<const Scalar> image = mirror(context_.symmetry()).of(view(upper));
    const double eps = std::max(context_.accuracy().relative_tolerance(), 1000 * epsilon<Scalar>);
    const double slack = std::max(eps * norm(view(lower)), noise);
    for_each_entry(image, [&](Index i, Index j) {
      if (magnitude(lower(i, j) - image.value(i, j)) <= slack) return;
      throw InvalidArgument(message(std::setprecision(12), "the kernel was declared ",
                                    name_of(context_.symmetry()), ", but entry (", rows[i], ", ", cols[j],
                                    ") is ", lower(i, j), " and entry (", cols[j], ", ", rows[i], ") is ",
                                    upper(j, i)));
    });
  }

  /// Compares a few entries of every block below the diagonal with their mirror images.
  void check_symmetry() const {
    for (const std::vector<BlockCluster>* blocks : {&near_, &far_}) {
      in_parallel(blocks->size(), [&](std::size_t k) {
        const BlockCluster& block = (*blocks)[k];
        Random random(hash(context_.seed(block), 1));
        const Eigen::VectorX<Index> rows = spread(block.row(), 2, random);
        const Eigen::VectorX<Index> cols = spread(block.col(), 2, random);
        const double level = near_size(block) / std::sqrt(std::max(1.0, area(block.row(), block.col())));
        compare_with_mirror(source_(block.row(), block.col()).read(as_indices(rows), as_indices(cols)),
                            source_(block.col(), block.row()).read(as_indices(cols), as_indices(rows)),
                            as_indices(rows), as_indices(cols), 1000 * epsilon<Scalar> * level);
      });
    }
  }

  /// Errs on the low side: each far block counts with the smaller of two samples.
  double estimate_norm() const {
    Eigen::VectorXd norms(to_index(far_.size()));
    in_parallel(far_.size(), [&](std::size_t k) {
      const BlockCluster& block = far_[k];
      const Entries<Scalar> entries = source_(block.row(), block.col());
      Random random(hash(context_.seed(block), 1));
      const auto sample = [&] {
        const Eigen::VectorX<Index> rows = spread(block.row(), 5, random);
        const Eigen::VectorX<Index> cols = spread(block.col(), 5, random);
        const double copies = is_above_mirror(block.transpose()) ? 2 : 1;
        return norm(view(entries.read(as_indices(rows), as_indices(cols)))) *
               std::sqrt(copies * area(block.row(), block.col()) /
                         std::max(1.0, to_double(rows.size() * cols.size())));
      };
      const double first = sample();
      norms[to_index(k)] = std::min(first, sample());
    });
    return std::hypot(near_norm_, 0.9 * norm(view(norms)));
  }

  BlockRef<Scalar> approximate(const BlockCluster& target) const {
    const Entries<Scalar> entries = source_(target.row(), target.col());
    Budget budget = context_.budget(target, rounding_error<Scalar>(near_size(target)));
    // The entries themselves are rounded, whatever the near field holds.
    budget.relative =
        std::max(budget.relative, budget.is_fixed_rank() ? 0 : floor_factor * rounding_error<Scalar>(1));
    // Where the crosses and the checks would read most entries anyway, reading all makes the error certain.
    if (break_even_rank(target.row().size(), target.col().size()) >
        1.2 * to_double(budget.expected_rank + 8)) {
      CheckedCross<Scalar> cross(entries, target, partition_, budget);
      if (cross.run()) return cross.result();
    }
    const Compressed<Scalar> block =
        compress(entries.read(target.row().indices(), target.col().indices()), budget, Randomized{});
    return leaf_block(block, rounding_error<Scalar>(block.norm()));
  }

  const Partition& partition_;
  EntrySource<Scalar> source_;
  Context context_;
  std::vector<BlockCluster> near_;
  std::vector<BlockCluster> far_;
  std::map<Place, BlockRef<Scalar>> near_blocks_;
  Eigen::VectorXd row_levels_;  ///< At the first position of each leaf, and zero elsewhere.
  Eigen::VectorXd col_levels_;
  double near_norm_ = 0;
};

}  // namespace tessera::detail
