// Writes the files that scripts/check-vtk hands to VTK's reader, into the folder that is named.
#include <limits>
#include <tessera/mesh/shapes.hpp>
#include <tessera/mesh/vtk.hpp>

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const std::filesystem::path folder = argv[1];
  using Limits = std::numeric_limits<double>;
  std::vector<tessera::bem::Field> fields = {{"charge density", Eigen::Vector2d(0.1, -2)},
                                             {"100%41", Eigen::Vector2d(Limits::max(), Limits::denorm_min())},
                                             {"metadata", Eigen::Vector2d(1, 2)},
                                             {"metadata", Eigen::Vector2d(3, 4)},
                                             {"\xCF\x83", Eigen::Vector2d(5, 6)},
                                             {"metadata", Eigen::Vector4d(1, 2, 3, 4)},
                                             {"potential", Eigen::Vector4d(5, 6, 7, 0.1)}};
  write_vtk(tessera::bem::plate(1), fields, folder / "ordinary.vtk");
  fields.emplace_back("gaps", Eigen::Vector2d(Limits::quiet_NaN(), 1.0 / 3));
  fields.emplace_back("poles", Eigen::Vector2d(Limits::infinity(), -Limits::infinity()));
  write_vtk(tessera::bem::plate(1), fields, folder / "not_finite.vtk");
  return 0;
}
