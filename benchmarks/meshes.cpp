// The time and the peak memory of reading mesh files.
#include <benchmark/benchmark.h>
#include <malloc.h>

#include <filesystem>
#include <fstream>
#include <random>
#include <string>
#include <tessera/bem.hpp>

#include "runner.hpp"
#include "workload.hpp"

namespace {

using bench::Index;
using bench::memory;
using bench::seconds;
using tessera::bem::Mesh;

void write_mesh(const Mesh& mesh, const std::filesystem::path& path) {
  std::ofstream out(path);
  const Eigen::IOFormat plain(Eigen::FullPrecision, Eigen::DontAlignCols);
  const bool gmsh = path.extension() == ".msh";
  if (path.extension() == ".stl") {
    out << "solid\n";
    for (Index i = 0; i < mesh.size(); ++i) {
      out << "facet normal 0 0 0\nouter loop\n";
      for (Index k = 0; k < 3; ++k) out << "vertex " << mesh.corner(i, k).transpose().format(plain) << '\n';
      out << "endloop\nendfacet\n";
    }
    out << "endsolid\n";
    return;
  }
  if (gmsh) out << "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n" << mesh.vertices().rows() << '\n';
  for (Index v = 0; v < mesh.vertices().rows(); ++v) {
    out << (gmsh ? std::to_string(v + 1) : "v") << ' ' << mesh.vertices().row(v).format(plain) << '\n';
  }
  if (gmsh) out << "$EndNodes\n$Elements\n" << mesh.size() << '\n';
  for (Index i = 0; i < mesh.size(); ++i) {
    out << (gmsh ? std::to_string(i + 1) + " 2 0 " : "f ") << (mesh.faces().row(i).array() + 1).format(plain)
        << '\n';
  }
  if (gmsh) out << "$EndElements\n";
}

void reading(benchmark::State& state, const std::string& extension, Index divisions) {
  const auto path = std::filesystem::temp_directory_path() /
                    ("tessera-" + std::to_string(std::random_device{}()) + extension);
  write_mesh(tessera::bem::cube(divisions), path);
  const auto triangles = static_cast<double>(12 * divisions * divisions);
  while (state.KeepRunning()) {
    malloc_trim(0);
    std::ofstream("/proc/self/clear_refs") << 5;  // Resets the peak.
    const double before = memory("VmRSS:");
    const double time = seconds([&] { tessera::bem::read_mesh(path); });
    state.SetIterationTime(time);
    state.counters["microseconds_a_triangle"] = 1e6 * time / triangles;
    state.counters["peak_bytes_a_triangle"] = (memory("VmHWM:") - before) / triangles;
  }
  std::filesystem::remove(path);
}

}  // namespace

int main(int argc, char** argv) {
  bench::add_once("smoke/read/msh/1200", reading, ".msh", 10);
  for (const std::string format : {"msh", "stl", "obj"}) {
    for (const Index divisions : {92, 289}) {
      bench::add_once("read/" + format + "/" + std::to_string(12 * divisions * divisions), reading,
                      "." + format, divisions);
    }
  }
  return bench::run_all(argc, argv);
}
