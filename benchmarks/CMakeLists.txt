tessera_require_benchmark()

foreach(name assembly boundary meshes paper peer scaling)
  tessera_add_program(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE benchmark::benchmark)
endforeach()

tessera_add_program(systems systems.cpp)

find_path(HMAT_INCLUDE_DIR hmat/hmat.h)
find_library(HMAT_LIBRARY hmat)
find_package(BLAS QUIET)
if(HMAT_INCLUDE_DIR AND HMAT_LIBRARY AND BLAS_FOUND)
  target_compile_definitions(peer PRIVATE TESSERA_HAS_PEER)
  target_include_directories(peer SYSTEM PRIVATE ${HMAT_INCLUDE_DIR})
  target_link_libraries(peer PRIVATE ${HMAT_LIBRARY} BLAS::BLAS)
else()
  message(STATUS "tessera: hmat-oss was not found, so the peer benchmark times tessera alone")
endif()

if(TARGET tessera::mpi)
  tessera_add_program(ranks ranks.cpp)
  target_link_libraries(ranks PRIVATE tessera::mpi)
endif()
