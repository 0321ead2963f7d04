// A duplicate of the user's communicator, whose collective calls turn one rank's exception into everyone's.
//
// Each collective call starts by asking whether any rank has failed. A rank that throws skips ahead to the
// handler in `together`, and answers that same question from there. So no rank waits for one that has left.
#pragma once

// The C++ bindings, which MPI 3 removed, would need a library of their own.
#ifndef OMPI_SKIP_MPICXX
#define OMPI_SKIP_MPICXX 1
#endif
#ifndef MPICH_SKIP_MPICXX
#define MPICH_SKIP_MPICXX 1
#endif
#include <mpi.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <exception>
#include <new>
#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "tessera/core/errors.hpp"
#include "tessera/core/types.hpp"

namespace tessera::detail {

inline void check_mpi(int code) {
  if (code == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  MPI_Error_string(code, text.data(), &length);
  throw Error(message("MPI failed: ", text.data()));
}

/// Calls `visit(start, count)` for runs of `data` that are short enough for one message: MPI counts in `int`.
template <class T, class Visit>
void for_each_piece(T* data, std::size_t size, const Visit& visit) {
  constexpr std::size_t piece = (std::size_t{1} << 26U) / sizeof(T);
  for (std::size_t at = 0; at < size; at += piece)
    visit(data + at, static_cast<int>(std::min(piece, size - at)));
}

class Communicator {
 public:
  explicit Communicator(MPI_Comm given) {
    if (!is_running()) {
      throw InvalidArgument("MPI is not running: tessera::mpi works between your MPI_Init and MPI_Finalize");
    }
    int joins_two_groups = 0;
    if (given != MPI_COMM_NULL) check_mpi(MPI_Comm_test_inter(given, &joins_two_groups));
    if (given == MPI_COMM_NULL || joins_two_groups != 0) {
      throw InvalidArgument("the communicator is null or an intercommunicator; try MPI_COMM_WORLD");
    }
    check_mpi(MPI_Comm_dup(given, &handle_));
    MPI_Comm_set_errhandler(handle_, MPI_ERRORS_RETURN);
    MPI_Comm_rank(handle_, &rank_);
    MPI_Comm_size(handle_, &size_);
  }
  Communicator(const Communicator&) = delete;
  Communicator& operator=(const Communicator&) = delete;
  ~Communicator() {
    if (is_running()) MPI_Comm_free(&handle_);
  }

  MPI_Comm handle() const { return handle_; }
  int rank() const { return rank_; }
  int size() const { return size_; }

  bool has_same_ranks(const Communicator& other) const {
    int relation = MPI_UNEQUAL;
    check_mpi(MPI_Comm_compare(handle_, other.handle_, &relation));
    return relation == MPI_IDENT || relation == MPI_CONGRUENT;
  }

  /// Runs `body` on every rank, and throws on all if it throws on any. The calls below belong inside it.
  template <class Body>
  auto together(const Body& body) const {
    if (!is_running()) throw InvalidArgument("a distributed matrix was used after MPI_Finalize");
    try {
      auto result = body();
      check_in();
      return result;
    } catch (const Elsewhere& news) {
      std::rethrow_exception(news.failure);
    } catch (...) {
      compare_notes(std::current_exception());
      throw;
    }
  }

  /// Waits for the other ranks, and throws if one of them has failed.
  void check_in() const {
    if (std::exception_ptr failure = compare_notes(nullptr)) throw Elsewhere{failure};
  }

  /// Throws unless all ranks give the same `fingerprint` of their arguments, which `what` names.
  void require_same(std::uint64_t fingerprint, const char* what) const {
    check_in();
    std::array<std::uint64_t, 2> bounds = {fingerprint, ~fingerprint};
    check_mpi(MPI_Allreduce(MPI_IN_PLACE, bounds.data(), 2, MPI_UINT64_T, MPI_BAND, handle_));
    if (bounds[0] != ~bounds[1]) throw InvalidArgument(message("all ranks must pass the same ", what));
  }

  /// Replaces numbers by their sums over the ranks.
  template <class Scalar>
  void sum(Scalar* data, Index count) const {
    using Real = RealOf<Scalar>;
    check_in();
    reduce(reinterpret_cast<Real*>(data), to_size(count) * (is_complex<Scalar> ? 2 : 1), MPI_SUM);
  }

  /// Replaces norms by the roots of their sums of squares, at any scale.
  void sum_in_squares(Eigen::VectorXd& norms) const {
    Eigen::VectorXd unit = norms.cwiseMax(std::numeric_limits<double>::min());
    check_in();
    reduce(unit.data(), to_size(unit.size()), MPI_MAX);
    norms.array() = (norms.array() / unit.array()).square();
    reduce(norms.data(), to_size(norms.size()), MPI_SUM);
    norms.array() = norms.array().sqrt() * unit.array();
  }

  /// The values of all ranks, in their order.
  template <class T>
  std::vector<T> gather(const std::vector<T>& own) const {
    static_assert(std::is_trivially_copyable_v<T>);
    std::vector<int> counts(to_size(size_));
    std::vector<int> starts(to_size(size_) + 1);
    const auto count = static_cast<int>(own.size());
    check_in();
    check_mpi(MPI_Allgather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, handle_));
    for (std::size_t r = 0; r < counts.size(); ++r) starts[r + 1] = starts[r] + counts[r];
    std::vector<T> all(to_size(starts.back()));
    std::copy(own.begin(), own.end(), all.begin() + starts[to_size(rank_)]);
    check_in();
    MPI_Datatype item = MPI_DATATYPE_NULL;
    check_mpi(MPI_Type_contiguous(sizeof(T), MPI_BYTE, &item));
    check_mpi(MPI_Type_commit(&item));
    const int code =
        MPI_Allgatherv(MPI_IN_PLACE, 0, item, all.data(), counts.data(), starts.data(), item, handle_);
    MPI_Type_free(&item);
    check_mpi(code);
    return all;
  }

 private:
  struct Elsewhere {
    std::exception_ptr failure;
  };

  /// An exception as it travels.
  struct Note {
    enum Kind { other, invalid_argument, numerical, file, cancelled, no_memory } kind = other;
    std::array<char, 1020> text{};

    void describe(const std::exception_ptr& failure) {
      const auto keep = [&](Kind own, std::string_view what) {
        kind = own;
        what.copy(text.data(), text.size() - 1);
      };
      try {
        std::rethrow_exception(failure);
      } catch (const InvalidArgument& error) {
        keep(invalid_argument, error.what());
      } catch (const NumericalError& error) {
        keep(numerical, error.what());
      } catch (const FileError& error) {
        keep(file, error.what());
      } catch (const Cancelled& error) {
        keep(cancelled, error.what());
      } catch (const std::bad_alloc&) {
        kind = no_memory;
      } catch (const std::exception& error) {
        keep(other, error.what());
      } catch (...) {
        keep(other, "an exception that is no std::exception");
      }
    }

    std::exception_ptr as_exception(int origin) const {
      const std::string what = message("on rank ", origin, ": ", text.data());
      switch (kind) {
        case invalid_argument: return std::make_exception_ptr(InvalidArgument(what));
        case numerical: return std::make_exception_ptr(NumericalError(what));
        case file: return std::make_exception_ptr(FileError(what));
        case cancelled: return std::make_exception_ptr(Cancelled(what));
        case no_memory: return std::make_exception_ptr(std::bad_alloc());
        default: return std::make_exception_ptr(Error(what));
      }
    }
  };

  static bool is_running() {
    int started = 0;
    int ended = 0;
    MPI_Initialized(&started);
    MPI_Finalized(&ended);
    return started != 0 && ended == 0;
  }

  /// The failure of the lowest rank that has one, if any has.
  std::exception_ptr compare_notes(const std::exception_ptr& own) const {
    int origin = own ? rank_ : size_;
    check_mpi(MPI_Allreduce(MPI_IN_PLACE, &origin, 1, MPI_INT, MPI_MIN, handle_));
    if (origin == size_) return nullptr;
    Note note;
    if (origin == rank_) note.describe(own);
    check_mpi(MPI_Bcast(&note, sizeof note, MPI_BYTE, origin, handle_));
    return own ? own : note.as_exception(origin);
  }

  /// MPI_Allreduce need not round alike on all ranks, and an iterative solver stays in step only if it does.
  template <class Real>
  void reduce(Real* data, std::size_t size, MPI_Op operation) const {
    MPI_Datatype type = std::is_same_v<Real, float> ? MPI_FLOAT : MPI_DOUBLE;
    for_each_piece(data, size, [&](Real* start, int count) {
      check_mpi(MPI_Reduce(rank_ == 0 ? MPI_IN_PLACE : start, rank_ == 0 ? start : nullptr, count, type,
                           operation, 0, handle_));
      check_mpi(MPI_Bcast(start, count, type, 0, handle_));
    });
  }

  MPI_Comm handle_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace tessera::detail
