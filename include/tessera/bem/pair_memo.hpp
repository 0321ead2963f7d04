// Remembers the integrals of close pairs, which linear functions need in several blocks.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <mutex>
#include <vector>

#include "tessera/bem/green.hpp"

namespace tessera::detail {

/// It grows with use, to at most 160 MB, and then forgets the oldest. What it gives has the bits of the
/// integral, so the result does not depend on what it holds.
template <class Scalar>
class PairMemo {
 public:
  template <class Integrate>
  LocalMatrix<Scalar> get(std::size_t target, std::size_t source, const Integrate& integrate) {
    const std::uint64_t key = std::uint64_t{target} << 32U | source;
    // Pairs with close numbers are asked for together, so they share a run of slots.
    const std::uint64_t hashed = (std::uint64_t{target / 8} * 1000003 + source / 8) * 0x9E3779B97F4A7C15ULL;
    Shard& shard = shards_[hashed >> 58U];
    const std::size_t slot = ((hashed >> 32U) + target % 8 + source % 8 * 8) % slots;
    std::unique_lock<std::mutex> lock(shard.mutex);
    if (shard.places.empty()) shard.places.resize(slots);
    const std::size_t place = shard.places[slot];
    if (place < shard.entries.size() && shard.entries[place].key == key) return shard.entries[place].value;
    lock.unlock();
    const Entry entry{key, integrate()};
    lock.lock();
    if (shard.next == shard.entries.size()) shard.entries.emplace_back();
    shard.entries[shard.next] = entry;
    shard.places[slot] = shard.next;
    shard.next = static_cast<std::uint16_t>((shard.next + 1U) % capacity);
    return entry.value;
  }

 private:
  struct Entry {
    std::uint64_t key;
    LocalMatrix<Scalar> value;
  };

  static constexpr std::size_t capacity = 2'400'000 / sizeof(Entry);
  static constexpr std::size_t slots = 65536;

  struct Shard {
    std::mutex mutex;
    std::vector<std::uint16_t> places;
    std::deque<Entry> entries;
    std::uint16_t next = 0;
  };

  std::array<Shard, 64> shards_;
};

}  // namespace tessera::detail
