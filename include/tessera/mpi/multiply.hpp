// Products and sums across ranks. The owner of a tile of the result runs the serial recursion on it.
#pragma once

#include <algorithm>
#include <memory>
#include <string_view>
#include <utility>
#include <vector>

#include "tessera/compress/randomized.hpp"
#include "tessera/expression/evaluation.hpp"
#include "tessera/mpi/hmatrix.hpp"
#include "tessera/mpi/supply.hpp"

namespace tessera {
namespace detail {

/// A polynomial in the ranks' summands of matrices, to be probed as the polynomial in the whole matrices.
template <class Scalar>
struct SummedPolynomial : Polynomial<Scalar> {
  const Communicator* ranks;

  SummedPolynomial as(Orientation orientation) const { return {Polynomial<Scalar>::as(orientation), ranks}; }

  SummedPolynomial minus(const Polynomial<Scalar>& other) const {
    return {Polynomial<Scalar>::minus(other), ranks};
  }

  void add_applied_to(View<Scalar> y, Scalar scale, View<const Scalar> x) const {
    for (const Monomial<Scalar>& monomial : this->monomials) {
      // Held transposed, so that the rows of the panel are contiguous.
      Matrix<Scalar> current = to_matrix(x.transpose());
      for (std::size_t k = monomial.factors.size(); k-- > 0;) {
        const BlockView<Scalar> factor = monomial.factors[k].view();
        Matrix<Scalar> next(x.cols, factor.row().size());
        assign_applied(view(next).transpose(), Scalar(1), factor, view(current).transpose());
        ranks->sum(next.data(), next.size());
        current = std::move(next);
      }
      add(y, scale * monomial.alpha, view(current).transpose());
    }
  }
};

/// alpha times one matrix, or times the product of two.
template <class Scalar>
struct DistributedTerm {
  Scalar alpha;
  std::vector<const DistributedData<Scalar>*> factors;
};

template <class Scalar, class Policy>
class DistributedEvaluation {
 public:
  DistributedEvaluation(std::vector<DistributedTerm<Scalar>> terms, const Policy& policy)
      : terms_(std::move(terms)), policy_(policy), ranks_(terms_[0].factors[0]->tiles->ranks()) {
    for (const DistributedTerm<Scalar>& term : terms_) {
      for (std::size_t k = 0; k < term.factors.size(); ++k) {
        const DistributedData<Scalar>& factor = *term.factors[k];
        if (!ranks_->has_same_ranks(factor.ranks())) {
          throw InvalidArgument("the operands are on different ranks; make both on the same communicator");
        }
        if (stock_of(factor) == tiles_.size()) {
          tiles_.push_back(factor.tiles.get());
          stocks_.push_back({&factor.tiles->layout(), &factor.tiles->sizes()});
        }
        uses_.push_back(
            {stock_of(factor), factor.orientation.transposed, k == 0, k + 1 == term.factors.size()});
      }
    }
  }

  DistributedData<Scalar> run(std::string_view operation, const Accuracy& accuracy,
                              const Options& options) const {
    const SummedPolynomial<Scalar> whole{polynomial(), ranks_.get()};
    const auto layout = std::make_shared<const Layout>(whole.partition(), ranks_->size());
    const TileRange own = layout->owned_by(ranks_->rank());
    std::uint64_t arguments =
        hash(fingerprint_of(layout->partition(), accuracy, options), whole.fingerprint());
    for (const Use& use : uses_) arguments = hash(arguments, use.stock, use.transposed);
    ranks_->require_same(arguments, "operands, accuracy and seed");

    Supply<Scalar> supply(
        *ranks_, tiles_,
        schedule(*layout, stocks_, uses_, ranks_->rank(), step_budget(stocks_, uses_, ranks_->size())));
    Context context(operation, layout->partition(), accuracy, supply.answering(options), whole.fingerprint(),
                    Symmetry::general, layout->blocks(own));
    if (context.needs_norm()) context.set_norm(norm_from_below(whole, options.seed));
    if (context.may_round()) {
      const std::vector<double> all = ranks_->gather(std::vector{definiteness(polynomial())});
      context.set_definiteness(*std::min_element(all.begin(), all.end()));
    }
    std::vector<Tile<Scalar>> tiles(own.size());
    supply.for_each_step([&](const TileRange& wanted, const std::vector<BlockRef<Scalar>>& roots) {
      descend(sum_of(roots, layout->root().block), layout->root(), wanted, context,
              [&](std::size_t tile) -> Tile<Scalar>& { return tiles[tile - own.first]; });
    });

    auto result = DistributedData<Scalar>::of(ranks_, layout, std::move(tiles), accuracy, Symmetry::general);

    result.local.report =
        checked_report(accuracy, result.local.root.summary(), whole, result.local, options.seed);
    result.fetched = supply.fetched();
    context.finish();
    return result;
  }

 private:
  std::size_t stock_of(const DistributedData<Scalar>& factor) const {
    return static_cast<std::size_t>(std::find(tiles_.begin(), tiles_.end(), factor.tiles.get()) -
                                    tiles_.begin());
  }

  Polynomial<Scalar> polynomial() const {
    const auto monomial = [](const DistributedTerm<Scalar>& term) {
      const Polynomial<Scalar> first = Polynomial<Scalar>::of(term.factors[0]->local).times(term.alpha);
      return term.factors.size() == 1 ? first : first.times(Polynomial<Scalar>::of(term.factors[1]->local));
    };
    Polynomial<Scalar> result = monomial(terms_[0]);
    for (std::size_t k = 1; k < terms_.size(); ++k) result = result.plus(monomial(terms_[k]));
    return result;
  }

  /// The whole expression, with the stocks as far as `roots` holds them.
  SumExpression<Scalar> sum_of(const std::vector<BlockRef<Scalar>>& roots, const BlockCluster& target) const {
    const auto view_of = [&](const DistributedData<Scalar>* factor) {
      const BlockCluster stored = factor->tiles->layout().root().block;
      return BlockView<Scalar>(roots[stock_of(*factor)], stored.row(), stored.col()).as(factor->orientation);
    };
    List<Summand<Scalar>> summands;
    for (const auto& [alpha, factors] : terms_) {
      summands.push_back(
          {alpha, view_of(factors[0]), factors.size() > 1 ? view_of(factors[1]) : BlockView<Scalar>()});
    }
    return {target.row(), target.col(), summands};
  }

  /// Makes the `wanted` tiles below `node`. Its sum is exact on those, and may lack parts elsewhere.
  template <class Slot>
  void descend(SumExpression<Scalar> sum, const LayoutNode& node, const TileRange& wanted, Context& context,
               const Slot& slot) const {
    if (node.is_tile()) {
      slot(node.tiles.first) =
          Tile<Scalar>::packed(evaluate_block(std::move(sum), node.block, policy_, context), node.block);
      return;
    }
    const auto is_wanted = [&](std::size_t i, std::size_t j) { return wanted.meets(node.child(i, j).tiles); };
    auto children = sum.restricted_to_children(is_wanted);
    const std::size_t across = part_count(node.block.col());
    for_each_task(node.children.size(), true, [&](std::size_t k) {
      if (is_wanted(k / across, k % across))
        descend(children.take(k / across, k % across), node.children[k], wanted, context, slot);
    });
  }

  std::vector<DistributedTerm<Scalar>> terms_;
  const Policy& policy_;
  std::shared_ptr<const Communicator> ranks_;
  std::vector<const Tiles<Scalar>*> tiles_;
  std::vector<Stock> stocks_;
  std::vector<Use> uses_;
};

template <class Scalar, class Policy>
mpi::HMatrix<Scalar> evaluate_across(std::string_view operation,
                                     const std::vector<DistributedTerm<Scalar>>& terms,
                                     const Accuracy& accuracy, const Options& options, const Policy& policy) {
  static_assert(!is_term_policy<Policy>, "across ranks, the policy must be a compressor");
  return terms[0].factors[0]->ranks().together([&] {
    mpi::HMatrix<Scalar> result;
    if constexpr (check_policy<Policy, Scalar>()) {
      with_threads(options.threads, [&] {
        result = Access::make<mpi::HMatrix<Scalar>>(
            DistributedEvaluation<Scalar, Policy>(terms, policy).run(operation, accuracy, options));
      });
    }
    return result;
  });
}

}  // namespace detail

namespace mpi {

/// a * b, as `tessera::multiply` with a compressor. All ranks call it with the same arguments.
template <class Policy = Randomized, class Scalar>
HMatrix<Scalar> multiply(const HMatrix<Scalar>& a, const HMatrix<Scalar>& b, const Accuracy& accuracy,
                         const Options& options = {}, const Policy& policy = {}) {
  return detail::evaluate_across<Scalar>("multiply",
                                         {{Scalar(1), {&detail::distributed(a), &detail::distributed(b)}}},
                                         accuracy, options, policy);
}

/// alpha a + beta b, with one truncation a block.
template <class Policy = Randomized, class Scalar>
HMatrix<Scalar> add(detail::Given<Scalar> alpha, const HMatrix<Scalar>& a, detail::Given<Scalar> beta,
                    const HMatrix<Scalar>& b, const Accuracy& accuracy, const Options& options = {},
                    const Policy& policy = {}) {
  return detail::evaluate_across<Scalar>(
      "add", {{alpha, {&detail::distributed(a)}}, {beta, {&detail::distributed(b)}}}, accuracy, options,
      policy);
}

/// a + b.
template <class Policy = Randomized, class Scalar>
HMatrix<Scalar> add(const HMatrix<Scalar>& a, const HMatrix<Scalar>& b, const Accuracy& accuracy,
                    const Options& options = {}, const Policy& policy = {}) {
  return add(1, a, 1, b, accuracy, options, policy);
}

}  // namespace mpi
}  // namespace tessera
