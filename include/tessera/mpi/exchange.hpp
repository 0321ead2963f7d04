// What ranks say to each other while they work: requests for tiles, the tiles, and word of a failure.
//
// Ranks do not keep in step. Each asks for what it needs next, and answers the others from between its own
// blocks. It goes on answering until all have finished.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <exception>
#include <functional>
#include <thread>
#include <utility>
#include <vector>

#include "tessera/core/options.hpp"
#include "tessera/mpi/communicator.hpp"

namespace tessera::detail {

class Exchange {
 public:
  struct Span {
    std::byte* data;
    std::size_t size;
  };

  /// What `owner` knows as `key`, and where it shall go.
  struct Order {
    int owner;
    std::uint64_t key;
    Span to;
  };

  /// `find(key)` gives what this rank owns.
  explicit Exchange(const Communicator& ranks, std::function<Span(std::uint64_t)> find = {})
      : ranks_(ranks), find_(std::move(find)) {
    stops_.reserve(to_size(ranks.size()));
  }

  /// `options`, with a progress callback that also answers the other ranks.
  Options answering(Options options) {
    options.progress = [this, own = std::move(options.progress),
                        caller = std::this_thread::get_id()](const Progress& progress) {
      // Only the calling thread uses MPI, so MPI_THREAD_FUNNELED is enough.
      if (std::this_thread::get_id() == caller && active_) answer();
      return !stopped_ && (!own || own(progress));
    };
    return options;
  }

  /// Runs `work` on every rank. If it throws on one, it is cancelled on the others. Receive buffers must
  /// outlive this call.
  template <class Work>
  void run(const Work& work) {
    ranks_.check_in();
    active_ = true;
    std::exception_ptr failure;
    try {
      work();
    } catch (const Cancelled&) {
      if (!stopped_) failure = std::current_exception();
    } catch (...) {
      failure = std::current_exception();
    }
    if (failure) stop_the_others();
    wait_for(receives_);
    wait_for(stops_);
    // Whoever reaches the barrier has had all its messages received, so none is left over after it.
    stops_.emplace_back();
    check_mpi(MPI_Ibarrier(ranks_.handle(), &stops_.back()));
    wait_for(stops_);
    active_ = false;
    if (failure) std::rethrow_exception(failure);
    ranks_.check_in();
  }

  /// Starts to fetch. The orders before must have arrived.
  void fetch(const std::vector<Order>& orders) {
    // All is allocated first, since a receive that nobody was asked for would never end.
    std::size_t pieces = 0;
    keys_.clear();
    for (const Order& order : orders) {
      keys_.push_back(order.key);
      for_each_piece(order.to.data, order.to.size, [&](std::byte* /*start*/, int /*count*/) { ++pieces; });
    }
    receives_.reserve(pieces + orders.size());
    for (std::size_t first = 0, last = 0; first < orders.size(); first = last) {
      const int owner = orders[first].owner;
      for (; last < std::min(orders.size(), first + batch) && orders[last].owner == owner; ++last) {
        for_each_piece(orders[last].to.data, orders[last].to.size, [&](std::byte* start, int count) {
          check_mpi(
              MPI_Irecv(start, count, MPI_BYTE, owner, data_tag, ranks_.handle(), &receives_.emplace_back()));
        });
      }
      check_mpi(MPI_Isend(&keys_[first], static_cast<int>(last - first), MPI_UINT64_T, owner, request_tag,
                          ranks_.handle(), &receives_.emplace_back()));
    }
  }

  /// Returns once the last orders have arrived.
  void wait() {
    wait_for(receives_);
    if (stopped_) throw Cancelled("another rank has failed");
  }

 private:
  /// A request for nothing says that its sender has failed.
  static constexpr int request_tag = 1;
  static constexpr int data_tag = 2;
  static constexpr std::size_t batch = 256;

  /// Serves the requests that have come. It allocates nothing, so a rank that is out of memory still does.
  void answer() {
    for (;;) {
      int found = 0;
      MPI_Status status;
      check_mpi(MPI_Iprobe(MPI_ANY_SOURCE, request_tag, ranks_.handle(), &found, &status));
      if (found == 0) return;
      std::array<std::uint64_t, batch> keys{};
      int count = 0;
      MPI_Get_count(&status, MPI_UINT64_T, &count);
      check_mpi(MPI_Recv(keys.data(), count, MPI_UINT64_T, status.MPI_SOURCE, request_tag, ranks_.handle(),
                         MPI_STATUS_IGNORE));
      stopped_ = stopped_ || count == 0;
      std::for_each(keys.begin(), keys.begin() + count,
                    [&](std::uint64_t key) { send(find_(key), status.MPI_SOURCE); });
    }
  }

  /// The final barrier tells that it has arrived.
  void send(const Span& from, int to) const {
    for_each_piece(from.data, from.size, [&](std::byte* start, int count) {
      MPI_Request request = MPI_REQUEST_NULL;
      check_mpi(MPI_Isend(start, count, MPI_BYTE, to, data_tag, ranks_.handle(), &request));
      MPI_Request_free(&request);
    });
  }

  void stop_the_others() {
    for (int rank = 0; rank < ranks_.size(); ++rank) {
      if (rank == ranks_.rank()) continue;
      check_mpi(
          MPI_Issend(nullptr, 0, MPI_UINT64_T, rank, request_tag, ranks_.handle(), &stops_.emplace_back()));
    }
  }

  void wait_for(std::vector<MPI_Request>& requests) {
    while (!requests.empty()) {
      int done = 0;
      check_mpi(MPI_Test(&requests.back(), &done, MPI_STATUS_IGNORE));
      if (done != 0) requests.pop_back();
      answer();
    }
  }

  const Communicator& ranks_;
  std::function<Span(std::uint64_t)> find_;
  std::vector<std::uint64_t> keys_;
  std::vector<MPI_Request> receives_;
  std::vector<MPI_Request> stops_;
  bool active_ = false;
  std::atomic<bool> stopped_{false};
};

}  // namespace tessera::detail
