// The block kernel of a layer operator, which picks a way to integrate for each entry.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tessera/bem/far_field.hpp"
#include "tessera/bem/near_field.hpp"
#include "tessera/bem/sliver_field.hpp"
#include "tessera/mesh/mesh.hpp"
#include "tessera/tree/cluster.hpp"

namespace tessera::detail {

/// Columns are the triangles of a mesh. Rows are the same triangles (Galerkin), or else points.
template <class Scalar>
class LayerKernel {
 public:
  /// `points` is null for the Galerkin matrix.
  LayerKernel(const bem::Mesh& mesh, const Eigen::MatrixXd* points, Layer layer, Scalar i_k, double tolerance)
      : unit_(length_unit(mesh)),
        green_(layer, i_k * unit_, tolerance),
        chooser_(green_),
        galerkin_(points == nullptr) {
    for (Index i = 0; i < mesh.size(); ++i) {
      const Triangle3& t = triangles_.emplace_back(mesh.corner(i, 0) / unit_, mesh.corner(i, 1) / unit_,
                                                   mesh.corner(i, 2) / unit_);
      narrow_.push_back(rounding_shows(1 / t.width, t.centre.norm() + t.radius) ? 1 : 0);
      if (std::abs(green_.i_k()) * t.radius <= 4) continue;
      throw InvalidArgument(
          message("triangle ", i, " is larger than a wavelength at wavenumber ", std::abs(i_k),
                  "; refine the mesh to about six triangles a wavelength, or check the units"));
    }
    for (Index i = 0; !galerkin_ && i < points->rows(); ++i)
      points_.emplace_back(points->row(i).transpose() / unit_);
    factor_ = std::pow(unit_, (galerkin_ ? 2 : 0) + (layer == Layer::single ? 1 : 0)) / (4 * pi);
    // Beyond this many pairs of points, the closed forms are cheaper.
    max_pairs_ = static_cast<std::size_t>((galerkin_ ? 36 : 1) * square(std::log10(tolerance)));
  }

  /// Between clusters that are apart, each triangle keeps one rule for the whole block. Then every row, and
  /// every column, is one functional of the kernel, and the rank of the block is that of the kernel.
  auto for_block(const Cluster& row, const Cluster& col) const {
    return [this, &row, &col, apart = row.distance(col) > 0](const Indices& rows, const Indices& cols,
                                                             Eigen::Ref<Eigen::MatrixX<Scalar>> out) {
      const auto fixed_rule = [&](Index i, const Cluster& other) -> const TriangleRule* {
        if (!apart) return nullptr;
        const Triangle3& t = triangles_[to_size(i)];
        const Eigen::Vector3d centre = unit_ * t.centre;
        const Eigen::Vector3d gap =
            (other.lower().head<3>() - centre).cwiseMax(centre - other.upper().head<3>()).cwiseMax(0);
        return chooser_.choose(t.radius, gap.norm() / unit_);
      };
      Placed target;
      Placed source;
      for (Index j = 0; j < cols.size(); ++j) {
        const TriangleRule* source_rule = fixed_rule(cols[j], row);
        for (Index i = 0; i < rows.size(); ++i) {
          const TriangleRule* target_rule = !galerkin_                  ? nullptr
                                            : rows.size() == 1 && j > 0 ? target.fixed
                                                                        : fixed_rule(rows[i], col);
          target.fixed = target_rule;
          out(i, j) = factor_ * entry(rows[i], target_rule, target, cols[j], source_rule, source);
        }
      }
    };
  }

 private:
  /// A cloud that is placed anew only when its triangle or its rule changes.
  struct Placed {
    Cloud cloud;
    const Triangle3* triangle = nullptr;
    const TriangleRule* rule = nullptr;
    const TriangleRule* fixed = nullptr;

    const Cloud& on(const Triangle3& wanted, const TriangleRule* with) {
      if (triangle != &wanted || rule != with) cloud.place(wanted, *with);
      triangle = &wanted;
      rule = with;
      return cloud;
    }
  };

  /// A power of two near the largest triangle, which keeps high powers of lengths within range.
  static double length_unit(const bem::Mesh& mesh) {
    double longest = 0;
    for (Index i = 0; i < mesh.size(); ++i) {
      for (Index k = 1; k < 3; ++k)
        longest = std::max(longest, (mesh.corner(i, k) - mesh.corner(i, 0)).norm());
    }
    return longest > 0 ? std::ldexp(1.0, std::ilogb(longest)) : 1.0;
  }

  /// Whether the tolerance is missed by formulas that magnify the rounding of numbers of this `size` by a
  /// `factor` far above that of ordinary triangles.
  bool rounding_shows(double factor, double size) const {
    return factor > 1e3 && 16 * epsilon<double> * factor * size > green_.tolerance();
  }

  /// Whether the double layer vanishes, since both triangles lie in one plane.
  bool are_coplanar(std::size_t target, std::size_t source) const {
    const Triangle3& to = triangles_[target];
    const Triangle3& from = triangles_[source];
    const auto in_plane = [&](const Eigen::Vector3d& x) { return from.plane_holds(x); };
    if (!std::all_of(to.corners.begin(), to.corners.end(), in_plane)) return false;
    if (target == source || (narrow_[target] == 0 && narrow_[source] == 0)) return true;
    // Rounding can tilt a narrow triangle out of the plane of its neighbours by more than the tolerance.
    const double gap = (to.centre - from.centre).norm() - to.radius - from.radius;
    return std::all_of(to.corners.begin(), to.corners.end(), [&](const Eigen::Vector3d& x) {
      return std::abs(from.normal.dot(x - from.corners[0])) < green_.tolerance() * gap;
    });
  }

  /// Whether two triangles are so small and close that their distance is lost in their coordinates.
  bool need_own_origin(const Triangle3& to, const Triangle3& from) const {
    return rounding_shows(1 / span_of(to, from), to.centre.norm());
  }

  Scalar close_entry(const Triangle3& to, const Triangle3& from) const {
    const double radius = std::max(to.radius, from.radius);
    if ((green_.layer() == Layer::dipole && has_narrow_peaks(to, from)) ||
        rounding_shows(square(radius) / (to.width * from.width), 1 + to.centre.norm() / radius))
      return sliver_integral(green_, to, from);
    if (!need_own_origin(to, from)) return near_integral(green_, to, from);
    return near_integral(green_, to.seen_from(to.centre), from.seen_from(to.centre));
  }

  /// A null rule is chosen for this pair alone.
  Scalar entry(Index i, const TriangleRule* target_rule, Placed& target, Index j,
               const TriangleRule* source_rule, Placed& source) const {
    const Triangle3& from = triangles_[to_size(j)];
    const bool dipole = green_.layer() == Layer::dipole;
    if (!galerkin_) {
      const Eigen::Vector3d& x = points_[to_size(i)];
      const bool is_narrow = narrow_[to_size(j)] != 0;
      if (dipole && (is_narrow ? from.height_is_rounding(x, 1) : from.plane_holds(x))) return 0;
      const double distance = (x - from.centre).norm();
      const TriangleRule* rule =
          source_rule != nullptr ? source_rule : chooser_.choose(from.radius, distance);
      if (rule == nullptr || (rule->points.size() > max_pairs_ && distance < 3 * from.radius))
        return is_narrow ? sliver_potential(green_, x, from) : near_potential(green_, x, from);
      target.cloud.place(x);
      return target.cloud.interact(green_, source.on(from, rule), from.normal, distance, from.radius);
    }

    const Triangle3& to = triangles_[to_size(i)];
    if (dipole && are_coplanar(to_size(i), to_size(j))) return 0;
    const double distance = (to.centre - from.centre).norm();
    const double spread = to.radius + from.radius;
    if (target_rule == nullptr || source_rule == nullptr || pairs(target_rule, source_rule) > max_pairs_) {
      // Only a corner of the other triangle comes as near as its radius, and a corner weighs little.
      target_rule = distance > spread ? chooser_.choose(to.radius, distance - 0.8 * from.radius) : nullptr;
      source_rule = distance > spread ? chooser_.choose(from.radius, distance - 0.8 * to.radius) : nullptr;
    }
    if (target_rule == nullptr || source_rule == nullptr ||
        (pairs(target_rule, source_rule) > max_pairs_ && distance < 2 * spread)) {
      // One order for both (i, j) and (j, i) keeps the single layer symmetric to the bit.
      return dipole || i <= j ? close_entry(to, from) : close_entry(from, to);
    }
    if (narrow_[to_size(j)] != 0 && need_own_origin(to, from)) {
      return Placed()
          .on(to.seen_from(to.centre), target_rule)
          .interact(green_, Placed().on(from.seen_from(to.centre), source_rule), from.normal, distance,
                    spread);
    }
    return target.on(to, target_rule)
        .interact(green_, source.on(from, source_rule), from.normal, distance, spread);
  }

  static std::size_t pairs(const TriangleRule* a, const TriangleRule* b) {
    return a->points.size() * b->points.size();
  }

  double unit_;
  Green<Scalar> green_;
  RuleChooser chooser_;
  bool galerkin_;
  std::vector<Triangle3> triangles_;
  std::vector<char> narrow_;  ///< Whether the rounding of a triangle's corners shows against its width.
  std::vector<Eigen::Vector3d> points_;
  double factor_ = 0;
  std::size_t max_pairs_ = 0;
};

}  // namespace tessera::detail
