// The matrix on which the crosses of a far block run.
#pragma once

#include <algorithm>

#include "tessera/core/function_ref.hpp"
#include "tessera/core/list.hpp"
#include "tessera/dense/arithmetic.hpp"
#include "tessera/dense/random.hpp"

namespace tessera::detail {

/// A list of indices, as a kernel takes it.
inline Indices as_indices(const List<Index>& list) { return {list.begin(), to_index(list.size())}; }

/// An entry of a sparse matrix that takes lines to the unknowns of a block, which are given by their places.
struct Share {
  Index line;
  Index place;
  double weight;
};

/// The rows of a sheet, or its columns. They are read in groups, each of which is a run of lines. It owns
/// nothing. Where the pointers are null, line i is the unknown at place i, and is a group by itself.
struct Lines {
  Index size = 0;
  Index groups = 0;
  const Matrix<double>* centres = nullptr;
  const Index* anchors = nullptr;  ///< The column of `centres` at which each line lies.

  const Index* starts = nullptr;     ///< The first line of each group, and then `size`.
  const Index* group_of = nullptr;   ///< For each line.
  const Index* owners = nullptr;     ///< For each line, the place of an unknown in which it has a share.
  const Index* outermost = nullptr;  ///< For each place, the line of its unknown that lies farthest out.
  const List<Share>* shares = nullptr;

  Index start(Index group) const { return starts != nullptr ? starts[group] : group; }
  Index group(Index line) const { return group_of != nullptr ? group_of[line] : line; }
  Index owner(Index line) const { return owners != nullptr ? owners[line] : line; }
  Index line_at(Index place) const { return outermost != nullptr ? outermost[place] : place; }

  void append_group(Index group, List<Index>& lines) const {
    for (Index line = start(group); line < start(group + 1); ++line) lines.push_back(line);
  }

  /// All lines of the groups that `lines` meet.
  [[gnu::noinline]] List<Index> widened(const List<Index>& lines) const {
    if (groups == size) return lines;
    List<Index> result;
    for (const Index line : lines) {
      if (std::find(result.begin(), result.end(), line) == result.end()) append_group(group(line), result);
    }
    return result;
  }
};

/// The sheet of a block is a matrix S for which the block is P^T S Q, where P and Q hold the shares of its
/// rows and columns and have spectral norms of at most 1. So the error of an approximation to S bounds the
/// error in the block. For a kernel of entries S is the block itself. For a kernel of elements its lines are
/// local functions (local_sheet.hpp).
template <class Scalar>
class Sheet {
 public:
  Sheet() = default;
  Sheet(const Sheet&) = delete;
  Sheet& operator=(const Sheet&) = delete;
  virtual ~Sheet() = default;

  const Lines& rows() const { return rows_; }
  const Lines& cols() const { return cols_; }

  virtual void read_row(Index i, Scalar* out) = 0;
  virtual void read_col(Index j, Scalar* out) = 0;
  /// Writes the entries on these lines, column by column.
  virtual void read(const List<Index>& rows, const List<Index>& cols, Scalar* out) = 0;

  using Visit = FunctionRef<void(const List<Index>& rows, const List<Index>& cols, View<Scalar> entries)>;

  /// Reads random samples of `side` x `side` groups that between them meet every row and every column.
  [[gnu::noinline]] void for_each_scattered_sample(Index side, Random& random, Visit visit) {
    const Index height = std::min(rows_.groups, side);
    const Index width = std::min(cols_.groups, side);
    const Eigen::VectorX<Index> row_order = random.permutation(rows_.groups);
    const Eigen::VectorX<Index> col_order = random.permutation(cols_.groups);
    List<Index> rows;
    List<Index> cols;
    for (Index t = 0, i = 0, j = 0; t * height < rows_.groups || t * width < cols_.groups; ++t) {
      rows.clear();
      cols.clear();
      for (Index p = 0; p < height; ++p, i = i + 1 < rows_.groups ? i + 1 : 0)
        rows_.append_group(row_order[i], rows);
      for (Index q = 0; q < width; ++q, j = j + 1 < cols_.groups ? j + 1 : 0)
        cols_.append_group(col_order[j], cols);
      Scratch scratch;
      auto* tile = scratch.array<Scalar>(to_index(rows.size() * cols.size()));
      read(rows, cols, tile);
      visit(rows, cols, View<Scalar>::by_columns(tile, to_index(rows.size()), to_index(cols.size())));
    }
  }

 protected:
  void set_lines(const Lines& rows, const Lines& cols) {
    rows_ = rows;
    cols_ = cols;
  }

 private:
  Lines rows_;
  Lines cols_;
};

/// A factor of an approximation to a sheet, stored line by line, and the factor of the block that it gives.
template <class Scalar>
class SheetFactor {
 public:
  /// `factor` has a row for each of the `lines`, which have shares in `places` unknowns.
  [[gnu::noinline]] void assign(View<const Scalar> factor, const Lines& lines, Index places) {
    lines_ = to_matrix(factor.transpose());
    is_summed_ = lines.shares != nullptr;
    if (!is_summed_) return;
    sums_ = zeros<Scalar>(factor.cols, places);
    for (const Share& share : *lines.shares) {
      const Scalar* from = line(share.line);
      Scalar* to = sums_.data() + factor.cols * share.place;
      for (Index k = 0; k < factor.cols; ++k) to[k] += static_cast<RealOf<Scalar>>(share.weight) * from[k];
    }
  }

  const Scalar* line(Index i) const { return lines_.data() + lines_.rows() * i; }

  /// One column for each of the `picks`.
  [[gnu::noinline]] Matrix<Scalar> lines(const List<Index>& picks) const {
    Matrix<Scalar> result(lines_.rows(), to_index(picks.size()));
    Scalar* next = result.data();
    for (const Index i : picks) next = std::copy_n(line(i), lines_.rows(), next);
    return result;
  }

  /// One row for each unknown.
  View<const Scalar> of_unknowns() const { return view(is_summed_ ? sums_ : lines_).transpose(); }

 private:
  Matrix<Scalar> lines_;
  Matrix<Scalar> sums_;
  bool is_summed_ = false;
};

}  // namespace tessera::detail
