// What the benchmark programs share of Google Benchmark.
#pragma once

#include <benchmark/benchmark.h>

#include <algorithm>
#include <cstdlib>
#include <limits>
#include <string>
#include <tessera/tessera.hpp>

namespace bench {

/// How often each side of a comparison runs.
inline int rounds() {
  const char* value = std::getenv("TESSERA_ROUNDS");
  return value == nullptr ? 2 : std::max(1, std::stoi(value));
}

/// The fastest of several runs, with the error and the size of its result.
struct Best {
  double time = std::numeric_limits<double>::max();
  double error = 0;
  double megabytes = 0;

  void offer(double own_time, double own_error = 0, std::size_t bytes = 0) {
    if (own_time < time) *this = {own_time, own_error, static_cast<double>(bytes) / 1e6};
  }
};

/// Registers a function that runs once and does its own timing.
template <class... Arguments>
void add_once(const std::string& name, Arguments... arguments) {
  benchmark::RegisterBenchmark(name.c_str(), arguments...)
      ->Iterations(1)
      ->UseManualTime()
      ->Unit(benchmark::kSecond);
}

inline int run_all(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  benchmark::AddCustomContext("kernels", std::string(tessera::instruction_set()));
  const std::size_t count = benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
  return count > 0 ? 0 : 1;
}

}  // namespace bench
