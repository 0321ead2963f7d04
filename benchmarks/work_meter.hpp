// Counts the arithmetic of an operation and times its critical path.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <tessera/core/observer.hpp>

namespace bench {

/// While it lives, it watches the calling thread. The operation should run on that thread alone.
class WorkMeter final : tessera::detail::Observer {
 public:
  /// Real operations in matrix products and Gram-Schmidt, of either precision.
  double flops() const { return flops_; }
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }
  /// The time so far if every fork had had a thread for each task.
  double critical_path() const { return seconds() - overlap_; }

 private:
  using Clock = std::chrono::steady_clock;

  void on_arithmetic(double operations) override { flops_ += operations; }

  void on_fork(std::size_t count, tessera::detail::FunctionRef<void(std::size_t)> task) override {
    double all = 0;
    double longest = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const double before = critical_path();
      task(i);
      const double path = critical_path() - before;
      all += path;
      longest = std::max(longest, path);
    }
    overlap_ += all - longest;
  }

  Clock::time_point start_ = Clock::now();
  double flops_ = 0;
  double overlap_ = 0;
};

}  // namespace bench
