// A libFuzzer harness for the mesh readers. The seed files decide which format it explores.
#include <cstdint>
#include <cstdlib>
#include <string>
#include <tessera/mesh/read_mesh.hpp>

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try {
    const tessera::bem::Mesh mesh = tessera::detail::parse_mesh(std::string(data, data + size), "input.stl");
    if (mesh.size() == 0 || !(mesh.areas().minCoeff() > 0) || !mesh.areas().allFinite()) std::abort();
    if (mesh.is_closed() && mesh.size() < 4) std::abort();
  } catch (const tessera::FileError&) {
    return 0;
  }
  return 0;
}
