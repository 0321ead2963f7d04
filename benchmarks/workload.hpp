// The common workload: point kernels on the cells of a cube projected to the unit sphere.
#pragma once

#include <Eigen/Core>
#include <chrono>
#include <cmath>
#include <fstream>
#include <random>
#include <string>
#include <tessera/tessera.hpp>

namespace bench {

using tessera::Index;

enum class Problem { single_layer, exponential };

inline const char* name_of(Problem problem) {
  return problem == Problem::single_layer ? "single_layer" : "exponential";
}

/// The point of face 0 to 5 of the cube [-1, 1]^3 with face coordinates (u, v).
inline Eigen::Vector3d cube_point(Index face, double u, double v) {
  Eigen::Vector3d point;
  point[face % 3] = face < 3 ? 1 : -1;
  point[(face + 1) % 3] = u;
  point[(face + 2) % 3] = v;
  return point;
}

/// Each face has side x side cells, and each cell gives a point with a quadrature weight.
class Workload {
 public:
  /// n = 6 * 4^level.
  Workload(Problem problem, int level) : Workload(problem, Side{Index{1} << level}) {}

  struct Side {
    Index cells;
  };

  Workload(Problem problem, Side face)
      : problem_(problem), points_(6 * face.cells * face.cells, 3), weights_(points_.rows()) {
    const Index side = face.cells;
    const double h = 2.0 / static_cast<double>(side);
    const auto middle = [&](Index cell) { return -1 + h * (static_cast<double>(cell) + 0.5); };
    for (Index i = 0; i < size(); ++i) {
      const Eigen::Vector3d centre = cube_point(i / (side * side), middle(i / side % side), middle(i % side));
      points_.row(i) = centre.normalized();
      weights_[i] = h * h / std::pow(centre.norm(), 3);
    }
  }

  Index size() const { return points_.rows(); }
  const auto& points() const { return points_; }

  /// Entry (i, j) of the left factor, or of the right one.
  double entry(Index i, Index j, bool right) const {
    const double r = (points_.row(i) - points_.row(j)).norm();
    if (problem_ == Problem::exponential)
      return weights_[i] * weights_[j] * std::exp(-r) * (right ? points_(i, 0) : 1);
    return i == j ? 2.9732 * std::pow(weights_[i], 1.5) : weights_[i] * weights_[j] / r;
  }

  template <class Scalar = double>
  tessera::HMatrix<Scalar> assemble(bool right, const tessera::Accuracy& accuracy,
                                    const tessera::Options& options) const {
    return tessera::assemble<Scalar>(
        points_, [&](Index i, Index j) { return entry(i, j, right); }, accuracy, options);
  }

 private:
  Problem problem_;
  Eigen::Matrix<double, Eigen::Dynamic, 3, Eigen::RowMajor> points_;
  Eigen::VectorXd weights_;
};

/// Gaussian vectors from the standard library, so that they owe nothing to the code under test.
inline Eigen::MatrixXd probes(Index rows, Index count = 16) {
  std::mt19937_64 engine(2018);  // NOLINT(cert-msc32-c,cert-msc51-cpp): runs must be repeatable.
  std::normal_distribution<double> normal;
  return Eigen::MatrixXd::NullaryExpr(rows, count, [&] { return normal(engine); });
}

/// The relative error of c against a (b x), for any three things that multiply a dense matrix.
template <class Operator>
double product_error(const Operator& a, const Operator& b, const Operator& c, Index size) {
  const Eigen::MatrixXd x = probes(size);
  const Eigen::MatrixXd exact = a * (b * x);
  return (c * x - exact).norm() / exact.norm();
}

template <class Body>
double seconds(const Body& body) {
  const auto start = std::chrono::steady_clock::now();
  body();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// A line of Linux's account of this process, in bytes. "VmHWM:" is the most memory that it has held.
inline double memory(const std::string& name) {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != name) {
  }
  double kilobytes = 0;
  status >> kilobytes;
  return 1024 * kilobytes;
}

inline tessera::Options on_threads(int threads) {
  tessera::Options options;
  options.threads = threads;
  return options;
}

}  // namespace bench
