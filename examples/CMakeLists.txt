# Each of these checks its own result.
foreach(name first_program custom_compressor own_elements gaussian_process schur_complement matrix_square_root sound_hard)
  tessera_add_program(${name} ${name}.cpp)
  add_test(NAME ${name} COMMAND ${name})
endforeach()

foreach(name demo capacitance scattering mixed_problem)
  tessera_add_program(${name} ${name}.cpp)
endforeach()
add_test(NAME command_lines COMMAND ${PROJECT_SOURCE_DIR}/tests/command_lines.sh ${CMAKE_CURRENT_BINARY_DIR})

if(TARGET tessera::mpi)
  foreach(name distributed distributed_conductor)
    tessera_add_program(${name} ${name}.cpp)
    target_link_libraries(${name} PRIVATE tessera::mpi)
    tessera_add_mpi_test(${name} 2 ${name})
  endforeach()
endif()

get_directory_property(programs BUILDSYSTEM_TARGETS)
add_custom_target(examples)
add_dependencies(examples ${programs})
