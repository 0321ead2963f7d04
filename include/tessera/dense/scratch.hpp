// Aligned buffers, and short-lived panels from a stack that each thread keeps.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "tessera/core/tasks.hpp"
#include "tessera/dense/view.hpp"

namespace tessera::detail {

/// Uninitialised numbers that start on a cache line, and that do not outlive the current operation.
template <class T>
class Buffer {
 public:
  explicit Buffer(Index count = 0) {
    const std::size_t size = to_size(count) * sizeof(T);
    if (size >= 65536) heap_ = Team::heap();
    chunk_ = heap_ != nullptr ? heap_->borrow(size) : Chunk(size);
  }
  Buffer(Buffer&& other) noexcept
      : heap_(std::exchange(other.heap_, nullptr)), chunk_(std::move(other.chunk_)) {}
  Buffer& operator=(Buffer&& other) noexcept {
    std::swap(heap_, other.heap_);
    std::swap(chunk_, other.chunk_);
    return *this;
  }
  ~Buffer() {
    if (heap_ != nullptr) heap_->give_back(std::move(chunk_));
  }

  T* data() const { return reinterpret_cast<T*>(chunk_.data()); }

 private:
  Heap* heap_ = nullptr;
  Chunk chunk_;
};

/// Uninitialised numbers that start on a cache line, for a result.
template <class T>
class Storage {
 public:
  explicit Storage(Index count = 0) : bytes_(bytes_for(count)) {
    if (count > 0) memory_ = Team::heap() != nullptr ? Team::heap()->keep(bytes_) : Heap::alone(bytes_);
  }

  /// The same at `start`, within memory that is there already.
  Storage(Index count, std::shared_ptr<std::byte> start)
      : bytes_(bytes_for(count)), memory_(std::move(start)) {}

  static std::size_t bytes_for(Index count) {
    return (to_size(count) * sizeof(T) + cache_line - 1) / cache_line * cache_line;
  }

  T* data() const { return reinterpret_cast<T*>(memory_.get()); }
  std::size_t bytes() const { return bytes_; }

 private:
  std::size_t bytes_;
  std::shared_ptr<std::byte> memory_;
};

/// The row length of a scratch panel: whole cache lines, except for a single vector.
template <class Scalar>
constexpr Index padded(Index cols) {
  return cols == 1 ? 1 : round_up(cols, to_index(cache_line / sizeof(Scalar)));
}

/// A step of at least `count` numbers that is an odd number of cache lines, so that lines share no cache
/// sets.
template <class Scalar>
constexpr Index odd_lines(Index count) {
  constexpr Index line = padded<Scalar>(2);
  return (round_up(count, line) / line | 1) * line;
}

/// Lends panels until it goes out of scope. Large ones come from the heap, so that a thread keeps little.
class Scratch {
 public:
  Scratch() : stack_(thread_stack()), mark_(stack_.used) {}
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() { stack_.used = mark_; }

  /// An uninitialised panel whose rows are contiguous.
  template <class Scalar>
  View<Scalar> panel(Index rows, Index cols) {
    const Index step = padded<Scalar>(cols);
    return {array<Scalar>(rows * step), rows, cols, step, 1, false};
  }

  /// `count` uninitialised values of a trivial type.
  template <class T>
  T* array(Index count) {
    return static_cast<T*>(take(count * to_index(sizeof(T))));
  }

 private:
  static constexpr Index capacity = Index{1} << 20U;

  struct Stack {
    Chunk memory{to_size(capacity)};
    Index used = 0;
  };

  static Stack& thread_stack() {
    thread_local Stack stack;
    return stack;
  }

  void* take(Index bytes) {
    if (bytes > capacity - stack_.used) return overflow_.emplace_back(bytes).data();
    void* start = stack_.memory.data() + stack_.used;
    stack_.used += round_up(bytes, to_index(cache_line));
    return start;
  }

  Stack& stack_;
  Index mark_;
  std::vector<Buffer<std::byte>> overflow_;
};

}  // namespace tessera::detail
