#include <functional>

#include "support.hpp"

namespace test {
namespace {

namespace detail = tessera::detail;

/// How far the product with `x` in single precision is from the exact one, as a share of the model's noise.
template <class Scalar>
double share_of_model(const HMatrix<Scalar>& matrix, detail::Orientation orientation,
                      const Dense<Scalar>& x) {
  const detail::BlockView<Scalar> a = detail::Access::data(matrix).view().as(orientation);
  Dense<Scalar> entries = Dense<Scalar>::Zero(a.row().size(), a.col().size());
  detail::add_block(detail::view(entries), Scalar(1), a);
  const auto alpha = narrow<Scalar>({-0.6, 0.8});
  detail::Scratch scratch;
  const auto y = scratch.panel<Scalar>(entries.rows(), x.cols());
  detail::apply_into(y, detail::Write::assign, alpha, a, detail::to_panel(detail::view(x), scratch),
                     detail::Arithmetic::single);
  const Dense<Scalar> error =
      (detail::to_matrix(y) - alpha * times(entries, x)) / (std::abs(alpha) * a.gain());
  double worst = 0;
  for (Index j = 0; j < x.cols(); ++j)
    worst = std::max(worst, error.col(j).stableNorm() / x.col(j).stableNorm());
  return worst / detail::single_noise_rate(a.row(), a.col());
}

TEMPLATE_LIST_TEST_CASE("A block applied in single precision stays within the model of its noise",
                        "[product][isa]", Scalars) {
  using Scalar = TestType;
  if constexpr (detail::has_single<Scalar>) {
    const Eigen::MatrixXd points = on_sphere(500, 3);
    const auto blocks = blocks_on(points, points, 20);
    const Dense<Scalar> entries = kernel_matrix<Scalar>(Kind::coulomb, points, points);
    Dense<Scalar> x = gaussian<Scalar>(500, 11);
    x.col(0).setConstant(0.1);
    for (const Accuracy& accuracy : {Accuracy::relative(1e-4), Accuracy::relative(1e-11),
                                     Accuracy::relative(1e-6).with_full_precision()}) {
      const HMatrix<Scalar> a = compressed(blocks, entries, accuracy);
      for (const detail::Orientation orientation : {detail::Orientation{}, detail::as_adjoint}) {
        const double share = share_of_model(a, orientation, x);
        CHECK(share < 0.5);
        CHECK(share > 1e-3);
      }
    }
    const auto matrix_of = [&](const Dense<Scalar>& given) {
      return compressed(blocks, given, Accuracy::relative(1e-6));
    };
    // The errors of adding equal numbers pile up.
    CHECK(share_of_model(matrix_of(Dense<Scalar>::Constant(500, 500, 0.3)), {}, x) < 1);
    const Eigen::VectorX<Scalar> units = (80 * points.col(0)).array().exp().cast<Scalar>();
    CHECK(share_of_model(matrix_of(units.asDiagonal() * entries), detail::as_transpose, x) < 0.5);
    for (const double size : {1e-200, 1e200}) {
      CHECK(share_of_model(matrix_of(size * entries), {}, x) < 0.5);
      CHECK(share_of_model<Scalar>(matrix_of(entries), {}, size * x) < 0.5);
    }
    x.col(3) *= 1e-60;
    CHECK(share_of_model(matrix_of(entries), {}, x) < 0.5);
  } else {
    CHECK(std::is_same_v<Scalar, detail::Single<Scalar>>);
  }
}

TEST_CASE("Columns that cancel are not applied in single precision", "[product]") {
  const Eigen::MatrixXd points = in_cube(400, 1);
  const auto blocks = blocks_on(points, points, 50);
  const Dense<double> entries = kernel_matrix<double>(Kind::coulomb, points, points);
  const HMatrix<double> a = compressed(blocks, entries, Accuracy::relative(1e-3));
  const HMatrix<double> difference =
      evaluate(a - 0.9999 * a, Accuracy::relative(1e-6), {}, tessera::NoTruncation{});
  CHECK(share_of_model(difference, {}, gaussian(400, 8)) < 0.5);
}

TEST_CASE("A leaf is charged for the single precision of its summands, and undoes what it cannot afford",
          "[product]") {
  const Eigen::MatrixXd points = on_sphere(1200, 3);
  const auto blocks = blocks_on(points, points, 20);
  const HMatrix<double> a =
      compressed(blocks, kernel_matrix<double>(Kind::coulomb, points, points), Accuracy::relative(1e-8));
  const Dense<double> exact = wide(a) * wide(a);
  const auto& data = detail::Access::data(a);
  int formed = 0;
  int pending = 0;
  const auto check_leaf = [&](const detail::SumExpression<double>& sum) {
    const Dense<double> block = exact(sum.row().indices(), sum.col().indices());
    const Dense<double> x = gaussian(sum.cols(), 16);
    const double noise = sum.groups().back().terms->noise;
    // Without trimming, the terms are off by their noise alone.
    Dense<double> error = -block;
    detail::Scratch scratch;
    for (const auto& term : sum.terms())
      detail::add_product(detail::view(error), term.alpha, term.left.read(scratch), term.right.read(scratch));
    sum.add_pending_to(detail::view(error), 1);
    CHECK(error.norm() <= noise / 6 + 1e-14 * block.norm());
    CHECK(error.norm() >= 1e-3 * noise);
    formed += noise > 0 ? 1 : 0;
    for (const double tol : {1e-5, 1e-6, 1e-10}) {
      const detail::TrimmedSum<double> trimmed(sum, tol * block.norm());
      CHECK((detail::Operator<double>(trimmed, 1).apply(x) - block * x).norm() / 4 <=
            trimmed.error_bound() + trimmed.blur());
      CHECK(trimmed.blur() <= 0.61 * tol * block.norm());
      CHECK(trimmed.error() >= trimmed.blur() / 6);
      if (tol != 1e-5) continue;
      CHECK(trimmed.blur() >= noise);
      pending += trimmed.blur() > noise ? 1 : 0;
    }
  };
  const std::function<void(const detail::SumExpression<double>&, const detail::BlockCluster&)> descend =
      [&](const auto& sum, const auto& target) {
        if (target.is_far()) return check_leaf(sum);
        if (sum.rows() <= 100) return;
        auto children =
            sum.restricted_to_children(true, [&](std::size_t i, std::size_t j, const auto&... /*sum*/) {
              return target.child(i, j).is_far() ? 1e300 : 0;
            });
        for (std::size_t j = 0; j < 2; ++j) descend(children.take(1, j), target.child(1, j));
      };
  const detail::BlockView<double> view = data.view();
  descend({view.row(), view.col(), {{1, view, view}}}, data.partition.root());
  CHECK(formed > 0);
  CHECK(pending > 0);
}

}  // namespace
}  // namespace test
