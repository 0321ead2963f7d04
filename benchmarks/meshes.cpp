// Boundary elements on the mesh that TESSERA_MESH names, or on a sphere, and the cost of reading files.
#include <benchmark/benchmark.h>
#include <malloc.h>

#include <Eigen/IterativeLinearSolvers>
#include <fstream>
#include <iostream>
#include <string>
#include <tessera/bem.hpp>
#include <unsupported/Eigen/IterativeSolvers>

#include "runner.hpp"
#include "work_meter.hpp"
#include "workload.hpp"

namespace {

using bench::Index;
using bench::memory;
using bench::on_threads;
using bench::seconds;
using tessera::Accuracy;
using tessera::bem::Mesh;
using Matrix = tessera::HMatrix<double>;

/// On one thread: assembly against the square, and GMRES with a coarse LU as its preconditioner.
void single_layer(benchmark::State& state, bool small) {
  const char* path = std::getenv("TESSERA_MESH");
  const Mesh mesh =
      small || path == nullptr ? tessera::bem::sphere(small ? 2 : 5) : tessera::bem::read_mesh(path);
  const Accuracy accuracy = Accuracy::relative(1e-6);
  while (state.KeepRunning()) {
    Matrix v;
    const double assembly = seconds([&] { v = tessera::bem::single_layer(mesh, accuracy, on_threads(1)); });
    const bench::WorkMeter meter;
    const double square = seconds([&] { multiply(v, v, accuracy, on_threads(1)); });
    state.counters["square_GFlop_per_s"] = meter.flops() / square / 1e9;
    state.SetIterationTime(assembly);
    state.counters["triangles"] = static_cast<double>(mesh.size());
    state.counters["square_s"] = square;
    state.counters["assembly_over_square"] = assembly / square;

    Eigen::GMRES<Matrix, tessera::Preconditioner<double>> gmres;
    gmres.preconditioner().use(lu(v, Accuracy::relative(1e-2)));
    gmres.setTolerance(1e-8).compute(v);
    const Eigen::VectorXd b = bench::probes(mesh.size(), 1);
    const Eigen::VectorXd x = gmres.solve(b);
    state.counters["gmres_iterations"] = static_cast<double>(gmres.iterations());
    state.counters["gmres_residual"] = (v * x - b).norm() / b.norm();
  }
}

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
  bench::add_once("smoke/single_layer", single_layer, true);
  bench::add_once("smoke/read", reading, ".msh", 10);
  bench::add_once("single_layer", single_layer, false);
  for (const std::string format : {"msh", "stl", "obj"}) {
    for (const Index divisions : {92, 289}) {
      bench::add_once("read/" + format + "/" + std::to_string(12 * divisions * divisions), reading,
                      "." + format, divisions);
    }
  }
  return bench::run_all(argc, argv);
}
