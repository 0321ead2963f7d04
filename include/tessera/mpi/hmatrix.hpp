// The hierarchical matrix whose tiles are spread over ranks.
#pragma once

#include <memory>
#include <optional>
#include <ostream>
#include <utility>
#include <vector>

#include "tessera/matrix/hmatrix.hpp"
#include "tessera/mpi/tiles.hpp"

namespace tessera::mpi {
template <class Scalar>
class HMatrix;
}  // namespace tessera::mpi

namespace Eigen::internal {
template <class Scalar>
struct traits<tessera::mpi::HMatrix<Scalar>> : traits<SparseMatrix<Scalar>> {};
}  // namespace Eigen::internal

namespace tessera {
namespace detail {

/// All that an `mpi::HMatrix` holds.
template <class Scalar>
struct DistributedData {
  std::shared_ptr<const Tiles<Scalar>> tiles;
  Orientation orientation;   ///< How the tiles are read.
  MatrixData<Scalar> local;  ///< This rank's summand of the matrix, with the summary and report of the whole.
  std::size_t fetched = 0;   ///< The bytes that this rank received to make it.

  /// All ranks call this. The report is left to the caller.
  static DistributedData of(const std::shared_ptr<const Communicator>& ranks,
                            const std::shared_ptr<const Layout>& layout, std::vector<Tile<Scalar>> own,
                            const std::optional<Accuracy>& accuracy, Symmetry symmetry) {
    const auto tiles = std::make_shared<const Tiles<Scalar>>(ranks, layout, std::move(own));
    return {tiles, {}, {layout->partition(), tiles->at_hand(layout->root()), accuracy, {}, symmetry}};
  }

  const Communicator& ranks() const { return *tiles->ranks(); }
  DistributedData as(Orientation next) const {
    return {tiles, orientation.then(next), local.as(next), fetched};
  }
};

/// The state of a matrix that takes part in a collective call.
template <class Scalar>
const DistributedData<Scalar>& distributed(const mpi::HMatrix<Scalar>& matrix) {
  const DistributedData<Scalar>& data = Access::data(matrix);
  if (!data.tiles)
    throw InvalidArgument("this mpi::HMatrix is on no ranks yet; assign it an assembled or loaded one");
  return data;
}

/// Stands for what decides the tiles and their budgets, so that ranks can compare it.
inline std::uint64_t fingerprint_of(const Partition& partition, const Accuracy& accuracy,
                                    const Options& options) {
  std::uint64_t result =
      hash(options.seed, accuracy.mode(), bits_of(accuracy.relative_tolerance()),
           bits_of(accuracy.absolute_tolerance()), accuracy.max_rank(), accuracy.full_precision());
  for (const TreePointer& tree : {partition.rows(), partition.cols()}) {
    for (const Index index : tree->root().indices()) result = hash(result, index);
  }
  partition.root().for_each_node([&](const BlockCluster& block) {
    result = hash(result, block.row().size(), block.col().size(), block.is_far());
  });
  return result;
}

/// The sum over the ranks of `map(y, x)`, in the user's numbering.
template <class Scalar, class Dense, class Map>
Image<Scalar, Dense> summed_over(const Communicator& ranks, const Partition& partition,
                                 const Eigen::MatrixBase<Dense>& x, int threads, const Map& map) {
  return ranks.together([&] {
    Image<Scalar, Dense> y = in_user_numbering<Scalar>(*partition.rows(), *partition.cols(), x, threads, map);
    ranks.require_same(hash(0, y.rows(), y.cols()), "matrix, and the same number of vectors");
    ranks.sum(y.data(), y.size());
    return y;
  });
}

}  // namespace detail

namespace mpi {

/// An immutable matrix of which each rank holds some tiles. Copies share storage. Vectors are whole on every
/// rank and in the user's numbering. Applying it is collective, and the other members are local.
template <class ScalarType>
class HMatrix : public detail::OperatorBase<HMatrix<ScalarType>, ScalarType> {
 public:
  using Scalar = ScalarType;
  using RealScalar = detail::RealOf<Scalar>;

  /// The 0 x 0 matrix on no ranks, to be assigned to.
  HMatrix() : HMatrix({nullptr, {}, detail::Access::data(tessera::HMatrix<Scalar>())}) {}
  // Moves copy, so that a matrix that was moved from is still whole.
  HMatrix(const HMatrix&) = default;
  HMatrix& operator=(const HMatrix&) = default;
  ~HMatrix() = default;

  Index rows() const { return local().partition.rows()->size(); }
  Index cols() const { return local().partition.cols()->size(); }

  /// The matrix times one or many vectors, which must be the same on all ranks. So is the result, to the bit.
  template <class Dense>
  detail::Image<Scalar, Dense> apply(const Eigen::MatrixBase<Dense>& x, const Options& options = {}) const {
    return detail::summed_over<Scalar>(detail::distributed(*this).ranks(), local().partition, x,
                                       options.threads, [&](detail::View<Scalar> y, detail::View<Scalar> z) {
                                         detail::add_applied(y, Scalar(1), local().view(), z);
                                       });
  }

  // Views on the same storage.
  HMatrix transpose() const { return HMatrix(data_->as(detail::as_transpose)); }
  HMatrix adjoint() const { return HMatrix(data_->as(detail::as_adjoint)); }
  HMatrix conjugate() const { return HMatrix(data_->as({false, true})); }

  // Of the whole matrix, as for `tessera::HMatrix`.
  RealScalar norm() const { return static_cast<RealScalar>(local().root.summary().norm); }
  std::size_t bytes() const { return local().root.summary().bytes + local().partition.bytes(); }
  Index max_rank() const { return local().root.summary().max_rank; }
  Report report() const { return local().report; }
  Accuracy accuracy() const { return local().accuracy.value_or(detail::exact_accuracy<Scalar>()); }
  Symmetry symmetry() const { return local().symmetry; }
  BlockClusterTree<> blocks() const { return detail::Access::blocks(local().partition); }

  /// The memory that this rank holds: its tiles, and the trees.
  std::size_t local_bytes() const { return data_->tiles ? data_->tiles->local_bytes() : bytes(); }

 private:
  friend struct detail::Access;

  explicit HMatrix(detail::DistributedData<Scalar> data)
      : data_(std::make_shared<const detail::DistributedData<Scalar>>(std::move(data))) {}

  const detail::MatrixData<Scalar>& local() const { return data_->local; }

  std::shared_ptr<const detail::DistributedData<Scalar>> data_;
};

/// One line: size, memory in all and on this rank, largest rank and error.
template <class Scalar>
std::ostream& operator<<(std::ostream& out, const HMatrix<Scalar>& matrix) {
  return out << detail::message(matrix.rows(), " x ", matrix.cols(), " distributed H-matrix, ",
                                detail::format_bytes(matrix.bytes()), " (",
                                detail::format_bytes(matrix.local_bytes()), " here), max rank ",
                                matrix.max_rank(), detail::format_error(matrix.report()));
}

}  // namespace mpi
}  // namespace tessera
