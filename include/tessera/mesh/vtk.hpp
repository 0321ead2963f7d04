// Writes a mesh with values on its triangles, for ParaView.
#pragma once

#include <algorithm>
#include <filesystem>
#include <iomanip>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "tessera/core/file.hpp"
#include "tessera/mesh/mesh.hpp"

namespace tessera::bem {

/// A name, and one value for each triangle.
using Field = std::pair<std::string, Eigen::VectorXd>;

/// Writes a legacy ASCII VTK file. Spaces in names become underscores.
inline void write_vtk(const Mesh& mesh, const std::vector<Field>& fields, const std::filesystem::path& path) {
  std::ostringstream out;
  out.imbue(std::locale::classic());
  out << std::setprecision(17)
      << "# vtk DataFile Version 3.0\ntessera\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS "
      << mesh.vertices().rows() << " double\n";
  for (const auto& v : mesh.vertices().rowwise()) out << v[0] << ' ' << v[1] << ' ' << v[2] << '\n';
  out << "CELLS " << mesh.size() << ' ' << 4 * mesh.size() << '\n';
  for (const auto& f : mesh.faces().rowwise()) out << "3 " << f[0] << ' ' << f[1] << ' ' << f[2] << '\n';
  out << "CELL_TYPES " << mesh.size() << '\n';
  for (Index i = 0; i < mesh.size(); ++i) out << "5\n";
  if (!fields.empty()) out << "CELL_DATA " << mesh.size() << '\n';
  for (const Field& field : fields) {
    if (field.first.empty() || field.second.size() != mesh.size()) {
      throw InvalidArgument(detail::message("a field needs a name and ", mesh.size(),
                                            " values, one for each triangle, but \"", field.first, "\" has ",
                                            field.second.size()));
    }
    std::string name = field.first;
    std::replace_if(
        name.begin(), name.end(), [](char c) { return static_cast<unsigned char>(c) <= ' '; }, '_');
    out << "SCALARS " << name << " double 1\nLOOKUP_TABLE default\n";
    for (const double value : field.second) out << value << '\n';
  }
  detail::write_file(path, out.str());
}

}  // namespace tessera::bem
