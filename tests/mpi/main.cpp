// Every rank runs every test.
#define CATCH_CONFIG_RUNNER
#include <tessera/mpi/communicator.hpp>

#include "catch.hpp"

namespace {

bool is_refused() {
  try {
    const tessera::detail::Communicator ranks(MPI_COMM_WORLD);
    return false;
  } catch (const tessera::InvalidArgument&) {
    return true;
  }
}

}  // namespace

int main(int argc, char** argv) {
  const bool refused_before = is_refused();
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  // It is destroyed after MPI_Finalize, as the matrices in a user's main function are.
  const tessera::detail::Communicator late(MPI_COMM_WORLD);
  const int failures = Catch::Session().run(argc, argv);
  MPI_Finalize();
  return failures == 0 && refused_before && is_refused() ? 0 : 1;
}
