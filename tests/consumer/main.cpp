// A user's program, which checks each layer once against dense Eigen. `consumer FILE` saves its product
// there, and `consumer FILE memory` also runs out of memory.
#ifdef _WIN32
#include <windows.h>
#else
#include <sys/resource.h>
#endif

#include <cstdlib>
#include <fstream>
#include <iostream>
#include <random>

#include "second.hpp"

#if (defined(_WIN32) || defined(CONSUMER_HAS_WINDOWS_WORDS)) && !(defined(near) && defined(far))
#error "tessera removed the macros of <windows.h>"
#endif

namespace {

using tessera::HMatrix;
using tessera::Index;

const auto accuracy = tessera::Accuracy::relative(1e-8);

void require(bool condition, const char* what) {
  if (condition) return;
  std::cout << "wrong: " << what << std::endl;
  std::_Exit(1);
}

template <class Exception, class Body>
bool throws(const Body& body) {
  try {
    body();
  } catch (const Exception&) {
    return true;
  }
  return false;
}

double distance(const Eigen::MatrixXd& found, const Eigen::MatrixXd& exact) {
  return (found - exact).norm() / exact.norm();
}

/// In [0, 1), and the same under any storage order.
Eigen::MatrixXd scattered(Index rows, Index cols) {
  Eigen::MatrixXd result(rows, cols);
  std::minstd_rand engine;  // NOLINT(cert-msc32-c,cert-msc51-cpp): files must be repeatable.
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < cols; ++j) result(i, j) = static_cast<double>(engine() % 65536) / 65536;
  }
  return result;
}

/// Written with `Eigen::MatrixX`, whose storage order is the user's choice.
struct OwnCompressor {
  template <class Scalar>
  static Eigen::MatrixX<Scalar> last_columns(const Eigen::MatrixX<Scalar>& x) {
    return x.rightCols(x.cols() / 2);
  }

  template <class Operator, class Scalar>
  void operator()(const Operator& op, tessera::Sketch<Scalar>& sketch) const {
    sketch.add(last_columns(op.apply(last_columns(sketch.gaussian(op.cols(), 40)))));
    const Eigen::MatrixX<Scalar> image = op.apply_adjoint(last_columns(sketch.basis()));
    sketch.add(op.apply(image));
  }
};

/// Applies a matrix after `main` has returned, when the thread's own objects are gone.
struct AtExit {
  HMatrix<double> a;
  Eigen::MatrixXd x;
  Eigen::MatrixXd y;

  ~AtExit() { require(a * x == y, "a product in the destructor of a static object"); }
} at_exit;

void run_out_of_memory([[maybe_unused]] const HMatrix<double>& a) {
#ifndef _WIN32
  const rlimit limit{600'000'000, RLIM_INFINITY};
  const rlimit none{RLIM_INFINITY, RLIM_INFINITY};
  std::vector<HMatrix<double>> kept;
  const bool ran_out = setrlimit(RLIMIT_AS, &limit) == 0 && throws<std::bad_alloc>([&] {
                         while (kept.size() < 100) kept.push_back(multiply(a, a, accuracy));
                       });
  require(ran_out && setrlimit(RLIMIT_AS, &none) == 0, "running out of memory");
#endif
}

}  // namespace

int main(int argc, char** argv) {
  require(argc > 1, "no file was named");
  const std::string file = argv[1];
  const Eigen::MatrixXd points = scattered(argc > 2 ? 3000 : 700, 2);
  volatile double diagonal = 30;
  const auto kernel = [&](Index i, Index j) {
    const double across = points(i, 0) - points(j, 0);
    const double up = points(i, 1) - points(j, 1);
    return i == j ? diagonal : (1 + across / 2) * std::exp(-std::sqrt(across * across + up * up));
  };
  const auto by_blocks = [&](const tessera::Indices& rows, const tessera::Indices& cols,
                             Eigen::Ref<Eigen::MatrixXd> out) {
    out = Eigen::MatrixXd::NullaryExpr(rows.size(), cols.size(),
                                       [&](Index i, Index j) { return kernel(rows[i], cols[j]); });
  };
  std::optional<tessera::ClusterTree<>> tree;
  build_tree(points, tree);
  const HMatrix<double> a = tessera::assemble(points, kernel, accuracy);
  const HMatrix<double> b =
      tessera::assemble<double>(tessera::BlockClusterTree(*tree, *tree), by_blocks, accuracy);
  if (argc > 2) run_out_of_memory(a);

  const Eigen::MatrixXd x = scattered(a.cols(), 20).array() - 0.5;
  const Eigen::MatrixXd dense = Eigen::MatrixXd::NullaryExpr(a.rows(), a.cols(), kernel);
  const Eigen::MatrixXd image = dense * x;
  const Eigen::MatrixXd exact = dense * image;
  const HMatrix<double> c = multiply(a, b, accuracy);
  require(distance(b.to_dense(), dense) < 1e-8, "assembly by blocks");
  require(distance(c * x, exact) < 3e-8 && c.report().met, "the product");
  require(distance(tessera::multiply<OwnCompressor>(a, b, accuracy) * x, exact) < 3e-8,
          "a compressor of the user's");
  require(distance(lu(a, accuracy).solve(image), x) < 1e-6, "the solution");

  save(a, file);
  save(c, file);
  const HMatrix<double> loaded = tessera::load<double>(file);
  require(loaded * x == c * x && loaded.accuracy().max_rank() == accuracy.max_rank(), "the saved matrix");

  std::ofstream(file + ".obj") << "v 0 0 0\nv 1.5 0 0\nv 0 2.5e-1 0\nf 1 2 3\n";
  require(std::abs(area_of_mesh(file + ".obj") - 0.1875) < 1e-15, "the mesh");
  require(throws<tessera::Error>([&] { area_of_mesh(file + ".absent"); }), "an error from the second unit");
  diagonal = std::strtod("nan", nullptr);
  require(throws<tessera::NumericalError>([&] { tessera::assemble(points, kernel, accuracy); }), "a NaN");

  at_exit.a = a;
  at_exit.x = x;
  at_exit.y = a * x;
#ifdef _OPENMP
  std::cout << "OpenMP, ";
#endif
  std::cout << tessera::instruction_set() << ", error " << distance(c * x, exact) << '\n';
  return 0;
}
