#include "mpi/ranks.hpp"

namespace test {
namespace {

struct Planted {};

/// Throws on the last rank, once the other blocks of its first step are under way.
struct FailingCompressor {
  std::atomic<int>* calls;

  template <class Operator, class Scalar>
  void operator()(const Operator& /*op*/, tessera::Sketch<Scalar>& /*sketch*/) const {
    if (is_last && ++*calls > 20) throw std::bad_alloc();
  }
  bool is_last = is_last_rank();
};

TEST_CASE("A failure on one rank ends the call on all, and the next call works", "[mpi]") {
  const Eigen::MatrixXd x = in_cube(400, 2);
  const auto blocks = blocks_on(x, x, 8);
  const Dense<double> entries = kernel_matrix<double>(Kind::skew, x, x);
  const Accuracy accuracy = Accuracy::normwise(1e-6);
  const auto a = spread(blocks, entries);
  const bool last = is_last_rank();
  const std::string origin = last ? "" : "on rank " + std::to_string(rank_count() - 1) + ": ";

  SECTION("from the kernel, early or late") {
    std::atomic<int> total = 0;
    const Kernel<double> counting = [&](Index i, Index j) { return ++total, entries(i, j); };
    mpi::assemble(MPI_COMM_WORLD, blocks, counting, accuracy);
    for (const int limit : {0, total - 1}) {
      std::atomic<int> calls = 0;
      const Kernel<double> kernel = [&](Index i, Index j) {
        return last && calls++ == limit ? throw Planted{} : entries(i, j);
      };
      if (last) {
        CHECK_THROWS_AS(mpi::assemble(MPI_COMM_WORLD, blocks, kernel, accuracy, on_threads(2)), Planted);
      } else {
        CHECK_THROWS_AS(mpi::assemble(MPI_COMM_WORLD, blocks, kernel, accuracy), tessera::Error);
      }
    }
    const Kernel<double> broken = [&](Index i, Index j) { return last ? std::nan("") : entries(i, j); };
    CHECK_ERROR(mpi::assemble(MPI_COMM_WORLD, blocks, broken, accuracy), tessera::NumericalError,
                origin + "the kernel returned");
  }
  SECTION("from a compressor, while tiles are in flight") {
    std::atomic<int> calls = 0;
    CHECK_THROWS_AS(mpi::multiply(a, a, accuracy, on_threads(2), FailingCompressor{&calls}), std::bad_alloc);
  }
  SECTION("from the progress callback, at any time") {
    for (const double fraction : {0.0, 0.5, 1.0}) {
      tessera::Options options;
      options.progress = [&](const tessera::Progress& progress) {
        return !last || progress.fraction < fraction;
      };
      CHECK_THROWS_AS(mpi::multiply(a, a, accuracy, options), tessera::Cancelled);
      CHECK_THROWS_AS(
          mpi::assemble(MPI_COMM_WORLD, blocks, Kernel<double>(Table<double>{entries}), accuracy, options),
          tessera::Cancelled);
    }
  }
  SECTION("from an argument") {
    CHECK_ERROR(a * Eigen::VectorXd::Ones(last ? 3 : 400), tessera::InvalidArgument,
                origin + "an operator of 400 x 400");
    CHECK_ERROR(mpi::multiply(a, a, accuracy, on_threads(last ? -1 : 1)), tessera::InvalidArgument,
                "threads");
    const Eigen::MatrixXd points = x * (last ? std::nan("") : 1.0);
    CHECK_THROWS_AS(mpi::assemble(MPI_COMM_WORLD, points, Kernel<double>(Table<double>{entries}), accuracy),
                    tessera::InvalidArgument);
  }
  SECTION("from a singular block") {
    CHECK_THROWS_AS(mpi::Preconditioner<double>(spread<double>(blocks, Dense<double>::Ones(400, 400))),
                    tessera::NumericalError);
  }
  check_result(mpi::multiply(a, a, accuracy), Dense<double>(wide(a) * wide(a)), 1e-6);
}

TEST_CASE("Ranks that disagree on their arguments are told so", "[mpi]") {
  const Eigen::MatrixXd x = in_cube(100, 2);
  const Dense<double> entries = kernel_matrix<double>(Kind::skew, x, x);
  const auto a = spread(blocks_on(x, x), entries);
  const Accuracy accuracy = Accuracy::relative(1e-6);
  CHECK_ERROR(spread(blocks_on(x, x), entries, accuracy, MPI_COMM_NULL), tessera::InvalidArgument, "null");
  CHECK_ERROR(mpi::multiply(a, mpi::HMatrix<double>(), accuracy), tessera::InvalidArgument, "no ranks");
  if (rank_count() == 1) return;
  const bool last = is_last_rank();
  CHECK_ERROR(spread(blocks_on(x, x, last ? 8 : 24), entries), tessera::InvalidArgument, "the same blocks");
  CHECK_ERROR(mpi::multiply(a, a, Accuracy::relative(last ? 1e-3 : 1e-4)), tessera::InvalidArgument,
              "accuracy");
  CHECK_ERROR(mpi::multiply(a, last ? a : a.transpose(), accuracy), tessera::InvalidArgument, "operands");
  CHECK_ERROR(a * Eigen::MatrixXd::Ones(100, last ? 1 : 2), tessera::InvalidArgument, "number of vectors");
  CHECK_ERROR(mpi::multiply(a, spread(blocks_on(x, x), entries, accuracy, MPI_COMM_SELF), accuracy),
              tessera::InvalidArgument, "different ranks");
}

TEST_CASE("The user's own messages and communicator are left alone", "[mpi]") {
  const Eigen::MatrixXd x = in_cube(200, 2);
  const Dense<double> entries = kernel_matrix<double>(Kind::skew, x, x);
  int received = 0;
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Irecv(&received, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &request);
  const auto a = spread(blocks_on(x, x, 8), entries);
  const auto on_half =
      spread(blocks_on(x, x, 8), entries, Accuracy::relative(1e-8), Group(own_rank() % 2).handle());
  check_result(mpi::multiply(on_half, on_half, Accuracy::relative(1e-6)),
               wide(mpi::multiply(a, a, Accuracy::relative(1e-10))), 1e-6);
  const int sent = 42;
  MPI_Send(&sent, 1, MPI_INT, own_rank(), 0, MPI_COMM_WORLD);
  MPI_Wait(&request, MPI_STATUS_IGNORE);
  CHECK(received == sent);
}

TEST_CASE("A tile or a sum of more than 2 GB arrives whole", "[.][huge]") {
  using tessera::detail::Exchange;
  const tessera::detail::Communicator ranks(MPI_COMM_WORLD);
  Eigen::VectorXd numbers = Eigen::VectorXd::Zero((Index{1} << 28U) + 1000);
  const auto expected = Eigen::VectorXd::LinSpaced(numbers.size(), 1, static_cast<double>(numbers.size()));
  if (ranks.rank() == 0) numbers = expected;
  const Exchange::Span span{reinterpret_cast<std::byte*>(numbers.data()),
                            sizeof(double) * static_cast<std::size_t>(numbers.size())};
  Exchange exchange(ranks, [&](std::uint64_t /*key*/) { return span; });
  exchange.run([&] {
    if (ranks.rank() != 0) exchange.fetch({{0, 0, span}});
  });
  ranks.sum(numbers.data(), numbers.size());
  CHECK(ranks.size() > 1);
  CHECK((numbers == ranks.size() * expected));
}

}  // namespace
}  // namespace test
