# A user's project. WAY says how it gets tessera, FROM says from where, and LINK which target it links.
# OWN_FLAGS are for the program alone.
cmake_minimum_required(VERSION 3.21)
project(consumer CXX)

set(flags_before "${CMAKE_CXX_FLAGS}|${CMAKE_BUILD_TYPE}|${CMAKE_CXX_STANDARD}")
if(WAY STREQUAL "package")
  find_package(tessera 0.1 REQUIRED PATHS ${FROM} NO_DEFAULT_PATH)
elseif(WAY STREQUAL "fetch")
  include(FetchContent)
  FetchContent_Declare(tessera GIT_REPOSITORY ${FROM} GIT_TAG tested)
  FetchContent_MakeAvailable(tessera)
else()
  add_subdirectory(${FROM} tessera)
endif()

get_target_property(options tessera::tessera INTERFACE_COMPILE_OPTIONS)
if(options OR NOT flags_before STREQUAL "${CMAKE_CXX_FLAGS}|${CMAKE_BUILD_TYPE}|${CMAKE_CXX_STANDARD}")
  message(FATAL_ERROR "tessera forced flags on its parent")
endif()
if(TARGET tests OR TARGET demo OR TARGET Catch2::Catch2)
  message(FATAL_ERROR "tessera built its own programs as a subproject")
endif()

add_executable(consumer main.cpp second.cpp)
target_compile_options(consumer PRIVATE ${OWN_FLAGS})
set(LINK tessera CACHE STRING "tessera or compiled")
target_link_libraries(consumer PRIVATE tessera::${LINK})

# A library that links it can be exported.
add_library(wrapper INTERFACE)
target_link_libraries(wrapper INTERFACE tessera::compiled)
install(TARGETS wrapper EXPORT wrapper)
install(EXPORT wrapper DESTINATION share)
