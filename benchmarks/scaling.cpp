// How the product's speed varies with size, scalar, geometry, admissibility and tolerance, on one thread.
#include <benchmark/benchmark.h>

#include <complex>
#include <functional>
#include <random>
#include <string>

#include "runner.hpp"
#include "work_meter.hpp"
#include "workload.hpp"

namespace {

using bench::Best;
using bench::on_threads;
using bench::Problem;
using bench::Workload;
using tessera::Accuracy;
using tessera::HMatrix;
using tessera::Index;

template <class Scalar>
using Kernel = std::function<Scalar(Index, Index)>;

/// Times the square of one matrix.
template <class Scalar>
void square(benchmark::State& state, const Eigen::MatrixXd& points, const Kernel<Scalar>& kernel,
            const Accuracy& accuracy, tessera::StrongAdmissibility admissibility = {}) {
  const tessera::ClusterTree tree(points);
  const HMatrix<Scalar> a = assemble(tessera::BlockClusterTree(tree, tree, admissibility), kernel, accuracy);
  while (state.KeepRunning()) {
    Best best;
    Best path;
    for (int round = 0; round < bench::rounds() && (round == 0 || best.time < 60); ++round) {
      const bench::WorkMeter meter;
      const HMatrix<Scalar> c = multiply(a, a, accuracy, on_threads(1));
      path.offer(meter.critical_path());
      best.offer(meter.seconds(), c.report().error, c.bytes());
      state.counters["GFlop"] = meter.flops() / 1e9;
    }
    state.SetIterationTime(best.time);
    state.counters["critical_path_s"] = path.time;
    state.counters["error"] = best.error;
    state.counters["MB"] = best.megabytes;
    state.counters["operand_MB"] = static_cast<double>(a.bytes()) / 1e6;
  }
}

/// The single layer of the common workload. Complex entries get a phase, which leaves the ranks as they are.
template <class Scalar>
void sphere(benchmark::State& state, int level, const Accuracy& accuracy) {
  const Workload workload(Problem::single_layer, level);
  const auto kernel = [&](Index i, Index j) {
    if constexpr (Eigen::NumTraits<Scalar>::IsComplex) {
      return std::polar(workload.entry(i, j, false), workload.points()(i, 0) - workload.points()(j, 0));
    } else {
      return static_cast<Scalar>(workload.entry(i, j, false));
    }
  };
  square<Scalar>(state, workload.points(), kernel, accuracy);
}

void sphere_with_eta(benchmark::State& state, int level, double eta) {
  const Workload workload(Problem::single_layer, level);
  const auto kernel = [&](Index i, Index j) { return workload.entry(i, j, false); };
  square<double>(state, workload.points(), kernel, Accuracy::relative(1e-6), {eta});
}

/// These run first and in rising order, so that the peak of the process is that of the latest.
void growth(benchmark::State& state, int level) {
  sphere<double>(state, level, Accuracy::relative(1e-6));
  state.counters["peak_MB"] = bench::memory("VmHWM:") / 1e6;
}

void cloud(benchmark::State& state, const Eigen::MatrixXd& points) {
  square<double>(
      state, points, [&](Index i, Index j) { return 1 / (0.01 + (points.row(i) - points.row(j)).norm()); },
      Accuracy::relative(1e-6));
}

Eigen::MatrixXd in_cube(Index count, Index dimension) {
  return bench::probes(count, dimension).unaryExpr([](double x) { return std::erf(x / std::sqrt(2.0)); });
}

Eigen::MatrixXd on_helix(Index count) {
  const Eigen::ArrayXd t = Eigen::ArrayXd::LinSpaced(count, -1, 1);
  Eigen::MatrixXd points(count, 3);
  points << (10 * t).cos(), (10 * t).sin(), t;
  return points;
}

/// Beside Eigen's dense product, on random entries.
void against_dense(benchmark::State& state, Index n) {
  const Eigen::MatrixXd points = in_cube(n, 2);
  const Eigen::MatrixXd dense = bench::probes(n, n);
  const Accuracy accuracy = Accuracy::relative(1e-8);
  const HMatrix<double> a =
      assemble(points, Kernel<double>([&](Index i, Index j) { return dense(i, j); }), accuracy);
  Eigen::setNbThreads(1);
  while (state.KeepRunning()) {
    Best ours;
    Best eigen;
    for (Index round = 0; round < bench::rounds() * (1 + 100000 / (n * n)); ++round) {
      ours.offer(
          bench::seconds([&] { benchmark::DoNotOptimize(multiply(a, a, accuracy, on_threads(1)).rows()); }));
      eigen.offer(bench::seconds([&] { benchmark::DoNotOptimize(Eigen::MatrixXd(dense * dense).sum()); }));
    }
    state.SetIterationTime(ours.time);
    state.counters["dense_s"] = eigen.time;
  }
}

}  // namespace

int main(int argc, char** argv) {
  bench::add_once("smoke/growth/384", growth, 3);
  bench::add_once("smoke/dense/64", against_dense, 64);
  for (const int level : {6, 7, 8})
    bench::add_once("growth/" + std::to_string(6 << (2 * level)), growth, level);
  bench::add_once("case/double/1e-3", sphere<double>, 6, Accuracy::relative(1e-3));
  bench::add_once("case/double/1e-4", sphere<double>, 6, Accuracy::relative(1e-4));
  bench::add_once("case/float/1e-4", sphere<float>, 6, Accuracy::relative(1e-4));
  bench::add_once("case/complex/1e-4", sphere<std::complex<double>>, 6, Accuracy::relative(1e-4));
  bench::add_once("case/float/1e-5", sphere<float>, 6, Accuracy::relative(1e-5));
  bench::add_once("case/double, n = 6,144/1e-13", sphere<double>, 5, Accuracy::relative(1e-13));
  bench::add_once("case/normwise/1e-6", sphere<double>, 6, Accuracy::normwise(1e-6));
  bench::add_once("case/eta 6/1e-6", sphere_with_eta, 6, 6.0);
  bench::add_once("case/plane/1e-6", cloud, in_cube(24576, 2));
  bench::add_once("case/volume, n = 12,288/1e-6", cloud, in_cube(12288, 3));
  bench::add_once("case/curve/1e-6", cloud, on_helix(24576));
  for (const Index n : {8, 16, 32, 64, 256, 1024, 3000})
    bench::add_once("dense/" + std::to_string(n), against_dense, n);
  return bench::run_all(argc, argv);
}
