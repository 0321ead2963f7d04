#include "support.hpp"
#include "work_meter.hpp"

namespace test {
namespace {

// The compressor is a type of this file alone, so its recursion is instantiated here and calls the others.
struct OwnCompressor : tessera::Randomized {};

TEST_CASE("Shared instances do the same work, to the bit, as those that a file makes itself", "[compiled]") {
  const Eigen::MatrixXd x = in_cube(500, 2);
  const HMatrix<double> a = example<double>(Kind::skew, x, x);
  const auto run = [&](const auto& compressor) {
    const bench::WorkMeter meter;
    const HMatrix<double> c = multiply(a, a, Accuracy::relative(1e-6), on_threads(1), compressor);
    return std::pair(meter.flops(), c.to_dense());
  };
  const auto [shared_work, shared] = run(tessera::Randomized{});
  const auto [own_work, own] = run(OwnCompressor{});
  CHECK(distance<double>(shared, times(a, a)) <= 1e-6);
  CHECK((own == shared));
  CHECK(shared_work > 0);
  CHECK(own_work == shared_work);
}

}  // namespace
}  // namespace test
