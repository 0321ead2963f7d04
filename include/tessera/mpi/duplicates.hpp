// One duplicate for each communicator of the user's, however many matrices live on it.
//
// No duplicate is ever freed. That is a collective call, and ranks drop their last matrix at different times,
// perhaps long after the user has freed the communicator. It serves the next one on the same ranks instead.
#pragma once

#include <array>
#include <atomic>
#include <list>
#include <mutex>
#include <new>
#include <optional>

#include "tessera/mpi/communicator.hpp"

namespace tessera::detail {

class Duplicates {
 public:
  /// All ranks of `given` call this.
  static const Communicator& of(MPI_Comm given) {
    if (!is_mpi_running()) {
      throw InvalidArgument("MPI is not running: tessera::mpi works between your MPI_Init and MPI_Finalize");
    }
    int joins_two_groups = 0;
    if (given != MPI_COMM_NULL) check_mpi(MPI_Comm_test_inter(given, &joins_two_groups));
    if (given == MPI_COMM_NULL || joins_two_groups != 0) {
      throw InvalidArgument("the communicator is null or an intercommunicator; try MPI_COMM_WORLD");
    }
    // It is not destroyed either, since MPI_Finalize may come after the destructors of static objects.
    alignas(Duplicates) static std::array<std::byte, sizeof(Duplicates)> room;
    static auto* const all = new (room.data()) Duplicates();
    return all->find(given);
  }

 private:
  struct Entry {
    std::optional<Communicator> ranks;
    std::atomic<bool> is_taken{true};  ///< By a communicator of the user's, which has it as an attribute.
  };

  Duplicates() {
    const auto release = [](MPI_Comm /*freed*/, int /*key*/, void* entry, void* /*state*/) {
      static_cast<Entry*>(entry)->is_taken = false;
      return int{MPI_SUCCESS};
    };
    check_mpi(MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, release, &key_, nullptr));
  }

  const Communicator& find(MPI_Comm given) {
    Entry* entry = nullptr;
    int is_known = 0;
    check_mpi(MPI_Comm_get_attr(given, key_, static_cast<void*>(&entry), &is_known));
    if (is_known == 0) {
      entry = take_spare(given);
      if (entry == nullptr) entry = make(given);
      check_mpi(MPI_Comm_set_attr(given, key_, entry));
    }
    return *entry->ranks;
  }

  static int least(int own, MPI_Comm given) {
    complete([&](MPI_Request* request) {
      return MPI_Iallreduce(MPI_IN_PLACE, &own, 1, MPI_INT, MPI_MIN, given, request);
    });
    return own;
  }

  /// The first duplicate on the ranks of `given` that is not taken, if all ranks find the same.
  Entry* take_spare(MPI_Comm given) {
    Entry* spare = nullptr;
    int number = 0;
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      for (Entry& entry : entries_) {
        if (spare != nullptr || !entry.ranks->has_same_ranks(given)) continue;
        ++number;
        if (!entry.is_taken.exchange(true)) spare = &entry;
      }
    }
    if (spare == nullptr) number = 0;
    const int lowest = least(number, given);
    if (lowest == -least(-number, given) || spare == nullptr) return spare;
    spare->is_taken = false;
    return nullptr;
  }

  Entry* make(MPI_Comm given) {
    std::list<Entry> made;
    try {
      made.emplace_back();
    } catch (const std::bad_alloc&) {
      made.clear();
    }
    if (least(made.empty() ? 0 : 1, given) == 0) throw std::bad_alloc();
    MPI_Comm duplicate = MPI_COMM_NULL;
    check_mpi(MPI_Comm_dup(given, &duplicate));
    made.back().ranks.emplace(duplicate);
    const std::lock_guard<std::mutex> lock(mutex_);
    entries_.splice(entries_.end(), made);
    return &entries_.back();
  }

  int key_ = MPI_KEYVAL_INVALID;
  std::mutex mutex_;
  std::list<Entry> entries_;
};

}  // namespace tessera::detail
