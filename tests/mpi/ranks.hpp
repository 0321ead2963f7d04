// What the tests across ranks share.
#pragma once

#include <tessera/mpi.hpp>

#include "support.hpp"

namespace test {

namespace mpi = tessera::mpi;

inline int own_rank() {
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  return rank;
}

inline int rank_count() {
  int count = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &count);
  return count;
}

inline bool is_last_rank() { return own_rank() + 1 == rank_count(); }

template <class Scalar>
using Kernel = std::function<Scalar(Index, Index)>;

template <class Scalar>
mpi::HMatrix<Scalar> spread(const tessera::BlockClusterTree<>& blocks, const Dense<Scalar>& a,
                            const Accuracy& accuracy = Accuracy::relative(usual<Scalar>),
                            MPI_Comm ranks = MPI_COMM_WORLD) {
  return mpi::assemble(ranks, blocks, Kernel<Scalar>(Table<Scalar>{a}), accuracy);
}

template <class Scalar>
Wide<Scalar> wide(const mpi::HMatrix<Scalar>& a) {
  return wide<Scalar>(a * Dense<Scalar>::Identity(a.cols(), a.cols()));
}

template <class Scalar>
void check_result(const mpi::HMatrix<Scalar>& result, const Wide<Scalar>& exact, double tolerance) {
  const double error = distance(wide(result), exact);
  CHECK(error <= tolerance);
  CHECK(result.report().met);
  check_report<Scalar>(result.report(), error);
}

/// A communicator of the ranks that give the same `colour`.
class Group {
 public:
  explicit Group(int colour) { MPI_Comm_split(MPI_COMM_WORLD, colour, 0, &handle_); }
  Group(const Group&) = delete;
  Group& operator=(const Group&) = delete;
  ~Group() { MPI_Comm_free(&handle_); }

  MPI_Comm handle() const { return handle_; }

 private:
  MPI_Comm handle_ = MPI_COMM_NULL;
};

}  // namespace test
