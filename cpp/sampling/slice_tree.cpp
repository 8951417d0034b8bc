#include "sampling/slice_tree.hpp"

#include <bit>
#include <cmath>
#include <stdexcept>

#include "core/symmetric.hpp"

namespace ttals {
namespace {

constexpr int kFewestLeafRows = 8;
constexpr int kMostAttempts = 100;

int depth_of(Count node) { return static_cast<int>(std::bit_width(static_cast<Key>(node))) - 1; }

}  // namespace

SliceTree::SliceTree(Core core)
    : outer_(core.outer),
      inner_(core.inner),
      slices_per_leaf_(ceil_div(std::max(inner_, kFewestLeafRows), outer_)),
      leaf_rows_(slices_per_leaf_ * outer_),
      leaves_(ceil_div(core.size, slices_per_leaf_)),
      packed_(pad_to_lanes(triangle_size(inner_))),
      grams_(leaves_ * packed_),
      leaf_data_(leaves_ * inner_ * leaf_rows_) {
  // Threads fill the subtrees below one full level. `top` is a heap of the totals down to there.
  const Count subtrees = Count{1} << std::clamp(depth_of(leaves_) - 5, 0, 10);
  Buffer<double> top(2 * subtrees * packed_);
  parallel_for(subtrees, [&](Count subtree) {
    Buffer<double> spare((depth_of(leaves_) + 1) * packed_ + inner_ * inner_);
    fill_subtree(core, subtrees + subtree, &top[(subtrees + subtree) * packed_], spare.data());
  });
  MatrixOut totals(top.data(), 2 * subtrees, packed_);
  MatrixOut grams(grams_.data(), leaves_, packed_);
  for (Count node = subtrees - 1; node > 0; --node) {
    grams.row(node) = totals.row(2 * node);
    totals.row(node) = totals.row(2 * node) + totals.row(2 * node + 1);
  }
  grams.row(0) = totals.row(1);
}

// Stores the leaf, and sets `gram` to its full Gram matrix.
void SliceTree::fill_leaf(Core core, Count leaf, double* gram) {
  const Count first = leaf * slices_per_leaf_;
  const Count count = std::min<Count>(slices_per_leaf_, core.size - first) * outer_;
  const MatrixIn rows(core.slice(first), count, inner_);
  MatrixOut stored(&leaf_data_[leaf * inner_ * leaf_rows_], inner_, leaf_rows_);
  stored.leftCols(count) = rows.transpose();
  stored.rightCols(leaf_rows_ - count).setZero();
  for_each_panel(inner_, [&]<class Panel>(Panel, int column) {
    for (int row = 0; row < inner_; ++row) {
      times<Panel>(&stored(row, 0), count, rows.data() + column, inner_)
          .store(gram + row * inner_ + column);
    }
  });
}

// Fills the tree below `node`, and sets `gram` to the node's own packed Gram matrix.
void SliceTree::fill_subtree(Core core, Count node, double* gram, double* spare) {
  if (node >= leaves_) {
    fill_leaf(core, node - leaves_, spare);
    std::fill_n(gram + packed_ - kLanes, kLanes, 0.0);
    pack_triangle(spare, inner_, 2.0, gram);  // so that h^T G h is one dot product
    return;
  }
  double* left = &grams_[node * packed_];
  fill_subtree(core, 2 * node, left, spare);
  fill_subtree(core, 2 * node + 1, gram, spare);
  for (Count at = 0; at < packed_; ++at) gram[at] += left[at];
}

// As pack_outer, by whole vectors: each row's overhang is overwritten by the next row.
inline void SliceTree::pack_history(const double* history, double* packed) const {
  for (int row = 0; row < inner_; packed += inner_ - row, ++row) {
    for (int column = row; column < inner_; column += kLanes) {
      Row<kLanes> product;
      product.add(history[row], Row<kLanes>::load(history + column));
      product.store(packed + column - row);
    }
  }
}

inline double SliceTree::mass(Count slot, const double* packed) const {
  return padded_dot(&grams_[slot * packed_], packed, packed_);
}

inline void SliceTree::step_down(Count& node, double& target, const double* packed) const {
  const double left = mass(node, packed);
  const Count right = Count{target >= left};
  target -= static_cast<double>(right) * left;
  node = 2 * node + right;
}

// Fails if rounding has carried the target past the leaf's mass.
inline bool SliceTree::pick_in_leaf(Count node, double target, double* rows, double* history,
                                    Index& slice) const {
  const Count leaf = node - leaves_;
  const double* stored = &leaf_data_[leaf * inner_ * leaf_rows_];
  for_each_panel(leaf_rows_, [&]<class Panel>(Panel, int first) {
    times<Panel>(history, inner_, stored + first, leaf_rows_).store(rows + first);
  });
  int passed = 0;
  double sum = 0;
  for (int row = 0; row < leaf_rows_; ++row) {
    sum += rows[row] * rows[row];
    passed += int{!(sum > target)};
  }
  if (passed == leaf_rows_) return false;

  const int within = outer_ == 1 ? passed : passed / outer_;
  slice = static_cast<Index>(leaf * slices_per_leaf_ + within);
  if (outer_ == 1) {
    history[0] = 1;
  } else {
    const Eigen::Map<const Eigen::VectorXd> next(rows + within * outer_, outer_);
    Eigen::Map<Eigen::VectorXd>(history, outer_) = next * (1 / next.norm());
  }
  return true;
}

void SliceTree::draw(Batch& batch, double* scratch) const {
  const auto packed = [=, stride = packed_ + kLanes](int draw) { return scratch + draw * stride; };
  double* rows = packed(kBatch);
  Batched<Count> node;
  Batched<double> target;
  const auto start = [&](int draw) {
    node[draw] = 1;
    target[draw] = batch.streams[draw].uniform() * mass(0, packed(draw));
  };

  for (int draw = 0; draw < kBatch; ++draw) pack_history(batch.history(draw), packed(draw));
  for (int draw = 0; draw < kBatch; ++draw) start(draw);
  for (int depth = depth_of(leaves_); depth > 0; --depth) {
    for (int draw = 0; draw < kBatch; ++draw) step_down(node[draw], target[draw], packed(draw));
  }
  // Some leaves lie one level deeper than the rest.
  for (int draw = 0; draw < kBatch; ++draw) {
    if (node[draw] < leaves_) step_down(node[draw], target[draw], packed(draw));
  }
  for (int draw = 0; draw < kBatch; ++draw) {
    for (int attempt = 1;
         !pick_in_leaf(node[draw], target[draw], rows, batch.history(draw), batch.slices[draw]);
         ++attempt) {
      if (attempt == kMostAttempts) throw std::invalid_argument("a core is not orthonormal");
      for (start(draw); node[draw] < leaves_;) step_down(node[draw], target[draw], packed(draw));
    }
  }
}

}  // namespace ttals
