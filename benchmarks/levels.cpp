// Where the work of the product at rank 16 lies, level by level, for the paper's single layer.
//
// Usage: levels [LAST_RUN [LAST_COUNTED]], for n = 6 * 4^L. Terms are counted from the partition alone, up to
// L = LAST_COUNTED (9). Flops and processor time are those of products on one thread, up to L = LAST_RUN (7).
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <string>
#include <utility>
#include <vector>

#include "product_in_parts.hpp"
#include "sphere_galerkin.hpp"
#include "work_meter.hpp"

namespace {

using tessera::detail::BlockCluster;
using tessera::detail::part_count;

/// All is divided by n. A term counts once for each row of its block.
struct Work {
  double formed = 0;     ///< Terms that are multiplied out on this level.
  double inherited = 0;  ///< Terms that the leaves of this level get from above.
  double pending = 0;    ///< Products of two split blocks that its far leaves apply.
  double forming_flops = 0;
  double leaf_flops = 0;
  double seconds = 0;

  double flops() const { return forming_flops + leaf_flops; }
};

struct Tally {
  double n;
  std::vector<Work> levels = {};
  Work total = {};

  void add(int level, double Work::*field, double amount) {
    const auto k = static_cast<std::size_t>(level);
    if (k >= levels.size()) levels.resize(k + 1);
    levels[k].*field += amount / n;
    total.*field += amount / n;
  }
};

using Pairs = std::vector<std::pair<BlockCluster, BlockCluster>>;

/// `target` has `inherited` terms, and the products `pairs`. All leaves of the trees lie on one level.
void count_terms(const BlockCluster& target, const Pairs& pairs, double inherited, int level, Tally& tally) {
  const auto rows = static_cast<double>(target.row().size());
  Pairs pending;
  for (const auto& pair : pairs) {
    if (!pair.first.is_far() && !pair.second.is_far()) pending.push_back(pair);
  }
  const auto formed = static_cast<double>(pairs.size() - pending.size());
  tally.add(level, &Work::formed, rows * formed);
  if (target.is_leaf()) {
    tally.add(level, &Work::inherited, rows * inherited);
    if (!target.row().is_leaf()) tally.add(level, &Work::pending, rows * static_cast<double>(pending.size()));
    return;
  }
  for (std::size_t i = 0; i < part_count(target.row()); ++i) {
    for (std::size_t j = 0; j < part_count(target.col()); ++j) {
      Pairs children;
      for (const auto& [a, b] : pending) {
        for (std::size_t k = 0; k < part_count(a.col()); ++k)
          children.emplace_back(a.child(i, k), b.child(k, j));
      }
      count_terms(target.child(i, j), children, inherited + formed, level + 1, tally);
    }
  }
}

void run_product(int size_level, Tally& tally) {
  const auto accuracy = tessera::Accuracy::rank(16);
  const auto [a, b] = bench::paper_operands(bench::Problem::single_layer, size_level, accuracy);
  const bench::WorkMeter meter;
  double flops = 0;
  std::clock_t clock = std::clock();
  const auto charge = [&](int level, double Work::*field) {
    const std::clock_t before = std::exchange(clock, std::clock());
    tally.add(level, &Work::seconds, static_cast<double>(clock - before) / CLOCKS_PER_SEC);
    tally.add(level, field, meter.flops() - std::exchange(flops, meter.flops()));
  };
  bench::ProductInParts{-1, [&](int level, const auto& /*leaf*/) { charge(level, &Work::leaf_flops); },
                        [&](int level) { charge(level, &Work::forming_flops); }}
      .run(a, b, accuracy);
}

/// Only the tables by level have a rate, since it alone depends on the machine.
void print_head(const std::string& first, bool has_rate) {
  std::printf("\n| %s | terms formed | inherited | pending | MFlop to form | in leaves |%s\n", first.c_str(),
              has_rate ? " GFlop/s |" : "");
  std::printf("|---|---|---|---|---|---|%s\n", has_rate ? "---|" : "");
}

void print_row(const std::string& first, const Work& work, bool has_rate) {
  std::printf("| %s | %.0f | %.0f | %.0f |", first.c_str(), work.formed, work.inherited, work.pending);
  if (work.flops() > 0) {
    std::printf(" %.2f | %.2f |", work.forming_flops / 1e6, work.leaf_flops / 1e6);
    if (has_rate) std::printf(" %.0f |", work.flops() / work.seconds / 1e9);
    std::puts("");
  } else {
    std::puts(has_rate ? " | | |" : " | |");
  }
}

}  // namespace

int main(int argc, char** argv) {
  const auto number = [](const char* text) { return static_cast<int>(std::strtol(text, nullptr, 10)); };
  const int last_run = argc > 1 ? number(argv[1]) : 7;
  const int last_counted = argc > 2 ? number(argv[2]) : 9;
  if (argc > 3 || last_run < 1 || last_counted < std::max(4, last_run) || last_counted > 10) {
    std::fputs("Usage: levels [LAST_RUN [LAST_COUNTED]], with LAST_RUN <= LAST_COUNTED, from 4 to 10\n",
               stderr);
    return 2;
  }
  std::puts("Terms for each row, and flops for each unknown.");
  std::vector<Tally> sizes;
  for (int size_level = 4; size_level <= last_counted; ++size_level) {
    const auto blocks = bench::CurvedSphere(size_level).blocks();
    const BlockCluster root = tessera::detail::Access::partition(blocks).root();
    Tally& tally = sizes.emplace_back(Tally{static_cast<double>(blocks.rows())});
    count_terms(root, {{root, root}}, 0, 0, tally);
    if (size_level <= last_run) run_product(size_level, tally);
    print_head("level, at n = " + std::to_string(blocks.rows()), true);
    for (std::size_t level = 0; level < tally.levels.size(); ++level)
      print_row(std::to_string(level), tally.levels[level], true);
    std::fflush(stdout);
  }
  print_head("n (levels with terms)", false);
  for (const Tally& tally : sizes) {
    const auto busy = std::count_if(tally.levels.begin(), tally.levels.end(),
                                    [](const Work& work) { return work.formed > 0; });
    print_row(std::to_string(std::lround(tally.n)) + " (" + std::to_string(busy) + ")", tally.total, false);
  }
  return 0;
}
