// Brings in the operands' tiles for one step after another, a step ahead of the arithmetic.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <map>
#include <utility>
#include <vector>

#include "tessera/mpi/exchange.hpp"
#include "tessera/mpi/schedule.hpp"
#include "tessera/mpi/tiles.hpp"

namespace tessera::detail {

template <class Scalar>
class Supply {
 public:
  /// `stocks` are the distinct operands, in the order that `steps` numbers them.
  Supply(const Communicator& ranks, std::vector<const Tiles<Scalar>*> stocks, std::vector<Step> steps)
      : stocks_(std::move(stocks)), steps_(std::move(steps)), exchange_(ranks, [this](std::uint64_t key) {
          const Tile<Scalar>& tile = stocks_[key % stocks_.size()]->own(key / stocks_.size());
          return Exchange::Span{tile.bytes.get(), tile.size};
        }) {
    // Two buffers serve all steps in turn: fresh memory would cost more in page faults than the transfer.
    std::array<std::size_t, 2> sizes{};
    for (std::size_t k = 0; k < steps_.size(); ++k) sizes[k % 2] = std::max(sizes[k % 2], steps_[k].bytes);
    for (std::size_t k = 0; k < 2; ++k) buffers_[k].bytes = Heap::alone(sizes[k]);
  }

  Options answering(const Options& options) { return exchange_.answering(options); }
  std::size_t fetched() const { return fetched_; }

  /// Calls `work(tiles, roots)` for each step, with the root of each stock as far as the step needs it.
  template <class Work>
  void for_each_step(const Work& work) {
    exchange_.run([&] {
      order(0);
      for (std::size_t k = 0; k < steps_.size(); ++k) {
        exchange_.wait();
        order(k + 1);
        work(steps_[k].tiles, roots(buffers_[k % 2]));
      }
    });
  }

 private:
  struct StepBuffer {
    Bytes bytes;
    std::map<TileName, std::size_t> offsets;
  };

  /// Tiles that the step before has are copied from there.
  void order(std::size_t step) {
    if (step == steps_.size()) return;
    StepBuffer& next = buffers_[step % 2];
    const StepBuffer& before = buffers_[1 - step % 2];
    next.offsets.clear();
    std::vector<Exchange::Order> orders;
    std::size_t at = 0;
    for (const TileName& name : steps_[step].needs) {
      const auto [stock, tile] = name;
      const Exchange::Span to{next.bytes.get() + at, stocks_[stock]->sizes()[tile]};
      next.offsets[name] = std::exchange(at, at + to.size);
      if (const auto known = before.offsets.find(name); known != before.offsets.end()) {
        std::memcpy(to.data, before.bytes.get() + known->second, to.size);
      } else {
        orders.push_back({stocks_[stock]->layout().owner(tile), tile * stocks_.size() + stock, to});
        fetched_ += to.size;
      }
    }
    exchange_.fetch(orders);
  }

  std::vector<BlockRef<Scalar>> roots(const StepBuffer& buffer) const {
    std::vector<typename Tiles<Scalar>::Blocks> blocks(stocks_.size());
    for (const auto& [name, offset] : buffer.offsets) {
      blocks[name.first][name.second] = Packing<Scalar>::unpack(
          bytes_from(buffer.bytes, offset), stocks_[name.first]->layout().tiles()[name.second]);
    }
    std::vector<BlockRef<Scalar>> result;
    for (std::size_t k = 0; k < stocks_.size(); ++k)
      result.push_back(stocks_[k]->at_hand(stocks_[k]->layout().root(), blocks[k]));
    return result;
  }

  std::vector<const Tiles<Scalar>*> stocks_;
  std::vector<Step> steps_;
  std::array<StepBuffer, 2> buffers_;
  Exchange exchange_;
  std::size_t fetched_ = 0;
};

}  // namespace tessera::detail
