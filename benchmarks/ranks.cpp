// The product of the common workload across ranks, each on one thread. scripts/benchmark-mpi starts it.
//
// Peak memory belongs to a process, so each case is a run of its own:
//   ranks serial LEVEL     the product without MPI
//   ranks product LEVEL    the same on all ranks
//   ranks model LEVEL N    a model for N unknowns, fitted to serial products up to that level
#include <iostream>
#include <string>
#include <tessera/mpi.hpp>

#include "cluster_model.hpp"
#include "work_meter.hpp"
#include "workload.hpp"

namespace {

using bench::Index;
using bench::Workload;

double over_ranks(double value, MPI_Op operation) {
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, operation, MPI_COMM_WORLD);
  return value;
}

/// Prints one JSON object, with the largest figure of any rank.
template <class Assemble, class Describe>
void measure(const Workload& workload, const Assemble& assemble_kernel, const Describe& bytes_of) {
  const auto kernel = [&](Index i, Index j) { return workload.entry(i, j, false); };
  const auto a = assemble_kernel(kernel);
  const auto b = assemble_kernel(kernel);
  MPI_Barrier(MPI_COMM_WORLD);
  const bench::WorkMeter meter;
  const auto c = multiply(a, b, a.accuracy(), bench::on_threads(1));
  const double time = over_ranks(meter.seconds(), MPI_MAX);
  const double flops = over_ranks(meter.flops(), MPI_SUM);
  const double peak = over_ranks(bench::memory("VmHWM:"), MPI_MAX);
  const auto [own, fetched] = bytes_of(c);
  const std::string line =
      tessera::detail::message(R"({"seconds": )", time, R"(, "flops": )", flops, R"(, "peak": )", peak,
                               R"(, "stored": )", over_ranks(static_cast<double>(own), MPI_MAX),
                               R"(, "fetched": )", over_ranks(static_cast<double>(fetched), MPI_MAX),
                               R"(, "error": )", bench::product_error(a, b, c, workload.size()), "}\n");
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank == 0) std::cout << line;
}

bool run(const std::vector<std::string>& words) {
  if (words.size() == 3 && words[0] == "model") {
    bench::print_model(std::stoi(words[1]), std::stod(words[2]));
    return true;
  }
  if (words.size() != 2 || (words[0] != "serial" && words[0] != "product")) return false;
  const Workload workload(bench::Problem::single_layer, std::stoi(words[1]));
  const auto accuracy = tessera::Accuracy::relative(1e-6);
  const tessera::Options options = bench::on_threads(1);
  if (words[0] == "serial") {
    measure(
        workload,
        [&](const auto& kernel) { return tessera::assemble(workload.points(), kernel, accuracy, options); },
        [](const auto& c) { return std::pair(c.bytes(), 0); });
  } else {
    measure(
        workload,
        [&](const auto& kernel) {
          return tessera::mpi::assemble(MPI_COMM_WORLD, workload.points(), kernel, accuracy, options);
        },
        [](const auto& c) { return std::pair(c.local_bytes(), tessera::detail::distributed(c).fetched); });
  }
  return true;
}

}  // namespace

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  const bool understood = run({argv + 1, argv + argc});
  if (!understood) std::cerr << "usage: ranks serial LEVEL | product LEVEL | model LEVEL N\n";
  MPI_Finalize();
  return understood ? 0 : 2;
}
