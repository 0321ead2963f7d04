// The hook through which a tool watches the work of one thread.
#pragma once

#include <cstddef>
#include <utility>

#include "tessera/core/function_ref.hpp"

namespace tessera::detail {

/// While it lives, it is told what the thread that made it does.
class Observer {
 public:
  Observer(const Observer&) = delete;
  Observer& operator=(const Observer&) = delete;

  static Observer* current() { return slot(); }

  /// Real operations in a matrix product or a step of Gram-Schmidt, of either precision.
  virtual void on_arithmetic(double operations) = 0;
  /// Tasks that threads would share if there were any. It must run each of them.
  virtual void on_fork(std::size_t count, FunctionRef<void(std::size_t)> task) = 0;

 protected:
  Observer() : previous_(std::exchange(slot(), this)) {}
  ~Observer() { slot() = previous_; }

 private:
  static Observer*& slot() {
    thread_local Observer* observer = nullptr;
    return observer;
  }

  Observer* previous_;
};

}  // namespace tessera::detail
