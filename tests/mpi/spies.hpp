// What the program has asked of the heap and of MPI, and a way to make the heap refuse.
#pragma once

#include <atomic>

namespace test {

inline std::atomic<long> allocations{0};
/// The number of the allocation that throws, or 0.
inline std::atomic<long> failing_allocation{0};
inline int duplicate_calls = 0;
inline int free_calls = 0;

}  // namespace test
