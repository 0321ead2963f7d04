// A model of the distributed product at sizes that no test machine holds.
//
// The partition, the tiles and each rank's steps are the real ones. The bytes and flops that they stand for
// are extrapolated from serial products.
#pragma once

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <tessera/mpi/schedule.hpp>
#include <vector>

#include "work_meter.hpp"
#include "workload.hpp"

namespace bench {

/// Bytes for each unknown are linear in log n, and so is the root of the flops for each unknown.
struct Growth {
  Eigen::Matrix<double, 2, 3> lines;  ///< For an operand, the result and the flops.
  double flops_per_second = 0;

  explicit Growth(int top_level) {
    Eigen::Matrix<double, 3, 2> sizes;
    Eigen::Matrix3d counted;
    for (int k = 0; k < 3; ++k) {
      const Workload workload(Problem::single_layer, top_level - 2 + k);
      const auto n = static_cast<double>(workload.size());
      const auto a = workload.assemble(false, tessera::Accuracy::relative(1e-6), {});
      const WorkMeter meter;
      const auto c = multiply(a, a, a.accuracy(), on_threads(1));
      flops_per_second = meter.flops() / meter.seconds();
      sizes.row(k) << 1, std::log2(n);
      counted.row(k) << static_cast<double>(a.bytes()) / n, static_cast<double>(c.bytes()) / n,
          std::sqrt(meter.flops() / n);
    }
    lines = (sizes.transpose() * sizes).llt().solve(sizes.transpose() * counted);
  }

  double at(double n, Index which) const { return lines(0, which) + lines(1, which) * std::log2(n); }
  double operand_bytes(double n) const { return n * at(n, 0); }
  double result_bytes(double n) const { return n * at(n, 1); }
  double flops(double n) const { return n * at(n, 2) * at(n, 2); }
};

/// For each rank: the bytes that it stores, buffers and fetches, and its flops.
inline Eigen::ArrayX4d model_ranks(const Growth& growth, const tessera::detail::Partition& partition,
                                   int ranks) {
  using namespace tessera::detail;
  const auto n = static_cast<double>(partition.rows()->size());
  const Layout layout(partition, ranks);
  const double total = Layout::cost(partition.root());
  std::vector<std::size_t> sizes;
  for (const BlockCluster& tile : layout.tiles())
    sizes.push_back(static_cast<std::size_t>(Layout::cost(tile) / total * growth.operand_bytes(n)));
  const std::vector<Stock> stocks = {{&layout, &sizes}, {&layout, &sizes}};
  const std::vector<Use> uses = {{0, false, true, false}, {1, false, false, true}};
  const std::size_t budget = step_budget(stocks, uses, ranks);

  Eigen::ArrayX4d result = Eigen::ArrayX4d::Zero(ranks, 4);
  for (int rank = 0; rank < ranks; ++rank) {
    const std::vector<Step> steps = schedule(layout, stocks, uses, rank, budget);
    Eigen::Array2d buffers = Eigen::Array2d::Zero();
    for (std::size_t k = 0; k < steps.size(); ++k) {
      double share = 0;
      for (std::size_t tile = steps[k].tiles.first; tile < steps[k].tiles.last; ++tile)
        share += static_cast<double>(sizes[tile]) / growth.operand_bytes(n);
      const auto bytes = static_cast<double>(steps[k].bytes);
      buffers[to_index(k % 2)] = std::max(buffers[to_index(k % 2)], bytes);
      result(rank, 0) += share * (2 * growth.operand_bytes(n) + growth.result_bytes(n));
      for (const TileName& name : steps[k].needs) {
        if (k == 0 || steps[k - 1].needs.count(name) == 0)
          result(rank, 2) += static_cast<double>(sizes[name.second]);
      }
      // Each step forms the terms above its tiles anew, which passes about 20 vectors through all that it
      // holds.
      result(rank, 3) += share * growth.flops(n) + 20 * 2 * bytes / sizeof(double);
    }
    result(rank, 0) += static_cast<double>(partition.bytes());
    result(rank, 1) = buffers.sum();
  }
  return result;
}

inline void print_model(int top_level, double unknowns) {
  const Growth growth(top_level);
  std::printf("One core does %.0f GFlop/s. Each cell has the mean over the ranks, then the largest.\n\n",
              growth.flops_per_second / 1e9);
  std::printf(
      "| n | operand, GB | serial TFlop | ranks | stored, GB | buffers, GB | fetched, GB | core-seconds "
      "|\n|---|---|---|---|---|---|---|---|\n");
  const auto large = static_cast<Index>(std::lround(std::sqrt(unknowns / 6)));
  for (const auto& [side, counts] :
       {std::pair(Index{1} << top_level, std::vector{2, 4}), std::pair(large, std::vector{64, 1024})}) {
    const tessera::ClusterTree tree(Workload(Problem::single_layer, Workload::Side{side}).points());
    const tessera::BlockClusterTree blocks(tree, tree);
    const auto n = static_cast<double>(tree.size());
    for (const int ranks : counts) {
      const Eigen::ArrayX4d figures = model_ranks(growth, tessera::detail::Access::partition(blocks), ranks);
      std::printf("| %.0f | %.3g | %.3g | %d |", n, growth.operand_bytes(n) / 1e9, growth.flops(n) / 1e12,
                  ranks);
      for (Index k = 0; k < 4; ++k) {
        const double unit = k < 3 ? 1e9 : growth.flops_per_second;
        std::printf(" %.3g, %.3g |", figures.col(k).mean() / unit, figures.col(k).maxCoeff() / unit);
      }
      std::printf("\n");
    }
  }
}

}  // namespace bench
