// The map from the unknowns of a space to the local functions of its elements.
#pragma once

#include <cstdint>

#include "tessera/core/errors.hpp"
#include "tessera/core/list.hpp"
#include "tessera/core/types.hpp"

namespace tessera::detail {

/// The part that a local function has in an unknown.
struct Piece {
  Index unknown;
  Index element;
  Index local;
  double weight;
};

/// The pieces of each unknown, and where the elements lie.
class LocalMap {
 public:
  /// The corners have one element a row. The pieces may come in any order.
  [[gnu::noinline]] LocalMap(const Eigen::MatrixXd& lower, const Eigen::MatrixXd& upper, Index locals,
                             Index unknowns, const List<Piece>& pieces)
      : locals_(locals),
        centres_(lower.cols(), lower.rows()),
        starts_(to_size(unknowns) + 1),
        pieces_(pieces.size()),
        is_identity_(locals == 1 && unknowns == lower.rows()) {
    for (Index e = 0; e < lower.rows(); ++e) {
      for (Index d = 0; d < lower.cols(); ++d) centres_(d, e) = lower(e, d) / 2 + upper(e, d) / 2;
    }
    for (const Piece& piece : pieces) ++starts_[to_size(piece.unknown) + 1];
    for (std::size_t i = 0; i < to_size(unknowns); ++i) {
      if (starts_[i + 1] == 0) {
        throw InvalidArgument(message("no element has unknown ", i, "; the ", unknowns,
                                      " unknowns must be numbered from 0, without gaps"));
      }
      is_identity_ = is_identity_ && starts_[i + 1] == 1;
      starts_[i + 1] += starts_[i];
    }
    List<Index> next = starts_;
    for (const Piece& piece : pieces) {
      pieces_[to_size(next[to_size(piece.unknown)]++)] = piece;
      is_identity_ = is_identity_ && piece.element == piece.unknown && piece.weight == 1;
      fingerprint_ = hash(fingerprint_, piece.unknown, piece.element, piece.local, bits_of(piece.weight));
    }
  }

  Index size() const { return to_index(starts_.size()) - 1; }
  /// The number of local functions on each element.
  Index locals() const { return locals_; }
  /// One column for each element.
  const Matrix<double>& centres() const { return centres_; }
  /// Whether unknown i is the one local function of element i.
  bool is_identity() const { return is_identity_; }
  std::uint64_t fingerprint() const { return fingerprint_; }

  struct Pieces {
    const Piece* first;
    const Piece* last;
    const Piece* begin() const { return first; }
    const Piece* end() const { return last; }
  };

  Pieces pieces_of(Index unknown) const {
    return {pieces_.begin() + starts_[to_size(unknown)], pieces_.begin() + starts_[to_size(unknown) + 1]};
  }

 private:
  Index locals_;
  Matrix<double> centres_;
  List<Index> starts_;  ///< Of the pieces of each unknown.
  List<Piece> pieces_;
  bool is_identity_;
  std::uint64_t fingerprint_ = 0;
};

}  // namespace tessera::detail
