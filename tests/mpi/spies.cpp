#include "mpi/spies.hpp"

#include <cstdlib>
#include <new>
#include <tessera/mpi/calls.hpp>

void* operator new(std::size_t size) {
  void* memory = ++test::allocations == test::failing_allocation ? nullptr : std::malloc(size + 1);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

// Its callers do without the memory, so it would hide a planted failure.
void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept { return std::malloc(size + 1); }

void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }

// MPI's profiling interface lets a program stand in for any of its functions.
int MPI_Comm_dup(MPI_Comm comm, MPI_Comm* newcomm) {
  ++test::duplicate_calls;
  return PMPI_Comm_dup(comm, newcomm);
}

int MPI_Comm_free(MPI_Comm* comm) {
  ++test::free_calls;
  return PMPI_Comm_free(comm);
}
