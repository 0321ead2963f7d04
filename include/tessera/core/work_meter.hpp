// Counts the arithmetic of an operation and times its critical path, for the benchmarks.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <utility>

namespace tessera::detail {

/// While it lives, it watches the calling thread. The operation should run on that thread alone.
class WorkMeter {
 public:
  WorkMeter() : previous_(std::exchange(slot(), this)) {}
  WorkMeter(const WorkMeter&) = delete;
  WorkMeter& operator=(const WorkMeter&) = delete;
  ~WorkMeter() { slot() = previous_; }

  static WorkMeter* current() { return slot(); }

  static void count(double flops) {
    if (WorkMeter* meter = slot()) meter->flops_ += flops;
  }

  /// Real operations in matrix products and Gram-Schmidt, of either precision.
  double flops() const { return flops_; }
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }
  /// The time so far if every fork had had a thread for each task.
  double critical_path() const { return seconds() - overlap_; }

  /// Runs the tasks of a fork in turn.
  template <class Task>
  void time_fork(std::size_t count, const Task& task) {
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

 private:
  using Clock = std::chrono::steady_clock;

  static WorkMeter*& slot() {
    thread_local WorkMeter* meter = nullptr;
    return meter;
  }

  WorkMeter* previous_;
  Clock::time_point start_ = Clock::now();
  double flops_ = 0;
  double overlap_ = 0;
};

}  // namespace tessera::detail
