# Defines tessera::mpi where MPI is found.
if(NOT TARGET MPI::MPI_CXX)
  find_package(MPI QUIET COMPONENTS CXX)
endif()
if(TARGET MPI::MPI_CXX AND NOT TARGET tessera::mpi)
  add_library(tessera::mpi INTERFACE IMPORTED ${tessera_mpi_scope})
  target_link_libraries(tessera::mpi INTERFACE tessera::tessera MPI::MPI_CXX)
endif()
