// Every rank runs every test.
#define CATCH_CONFIG_RUNNER
#include <cstdlib>
#include <tessera/mpi/duplicates.hpp>

#include "catch.hpp"

namespace {

bool is_refused() {
  try {
    tessera::detail::Duplicates::of(MPI_COMM_WORLD);
    return false;
  } catch (const tessera::InvalidArgument&) {
    return true;
  }
}

}  // namespace

int main(int argc, char** argv) {
  const bool refused_before = is_refused();
  const int wanted = std::getenv("TESSERA_PLAIN_INIT") != nullptr ? MPI_THREAD_SINGLE : MPI_THREAD_FUNNELED;
  int provided = 0;
  MPI_Init_thread(&argc, &argv, wanted, &provided);
  const int failures = Catch::Session().run(argc, argv);
  MPI_Finalize();
  return failures == 0 && provided == wanted && refused_before && is_refused() ? 0 : 1;
}
