#include "sampling/slice_tree.hpp"

#include <bit>
#include <cmath>
#include <stdexcept>

#include "core/hermitian.hpp"
#include "core/row.hpp"
#include "dense/small_products.hpp"

namespace ttals {
namespace {

constexpr int kFewestLeafRows = 8;
constexpr int kMostAttempts = 100;

int depth_of(Count node) { return static_cast<int>(std::bit_width(static_cast<Key>(node))) - 1; }

}  // namespace

template <class Scalar>
SliceTree<Scalar>::SliceTree(Core<Scalar> core)
    : outer_(core.outer),
      inner_(core.inner),
      slices_per_leaf_(std::max(1, std::max(inner_, kFewestLeafRows) / outer_)),
      leaf_rows_(kParts<Scalar> * slices_per_leaf_ * outer_),
      leaf_stride_(pad_to_lanes(leaf_rows_)),
      leaves_(ceil_div(core.size, slices_per_leaf_)),
      packed_(pad_to_lanes(triangle_size<Scalar>(inner_))),
      grams_(leaves_ * packed_),
      leaf_data_(leaves_ * inner_ * leaf_stride_) {
  // Threads fill the subtrees below one full level. `top` is a heap of the totals down to there.
  const Count subtrees = Count{1} << std::clamp(depth_of(leaves_) - 5, 0, 10);
  Buffer<double> top(2 * subtrees * packed_);
  parallel_for(subtrees, [&](Count subtree) {
    Buffer<double> spare((depth_of(leaves_) + 1) * packed_ + kParts<Scalar> * inner_ * inner_);
    fill_subtree(core, subtrees + subtree, &top[(subtrees + subtree) * packed_], spare.data());
  });
  MatrixOut<double> totals(top.data(), 2 * subtrees, packed_);
  MatrixOut<double> grams(grams_.data(), leaves_, packed_);
  for (Count node = subtrees - 1; node > 0; --node) {
    grams.row(node) = totals.row(2 * node);
    totals.row(node) = totals.row(2 * node) + totals.row(2 * node + 1);
  }
  grams.row(0) = totals.row(1);
}

// Stores the leaf, and sets `gram` to its full Gram matrix.
template <class Scalar>
void SliceTree<Scalar>::fill_leaf(Core<Scalar> core, Count leaf, Scalar* gram) {
  const Count first = leaf * slices_per_leaf_;
  const Count count = std::min<Count>(slices_per_leaf_, core.size - first) * outer_;
  const Scalar* rows = core.slice(first);
  const Count stride = leaf_stride_ / kParts<Scalar>;
  auto* stored = reinterpret_cast<Scalar*>(&leaf_data_[leaf * inner_ * leaf_stride_]);
  for (Count column = 0; column < inner_; ++column) {
    Scalar* line = stored + column * stride;
    for (Count row = 0; row < count; ++row) line[row] = conjugate(rows[row * inner_ + column]);
    std::fill(line + count, line + stride, 0.0);
  }
  {
    ProductQueue<SetRow<Scalar>> queue({static_cast<int>(count), inner_});
    for (int row = 0; row < inner_; ++row)
      queue.push({stored + row * stride, rows, gram + row * inner_});
  }
  conjugate_in_place(stored, inner_ * stride);
}

// Fills the tree below `node`, and sets `gram` to the node's own packed Gram matrix.
template <class Scalar>
void SliceTree<Scalar>::fill_subtree(Core<Scalar> core, Count node, double* gram, double* spare) {
  if (node >= leaves_) {
    auto* full = reinterpret_cast<Scalar*>(spare);
    fill_leaf(core, node - leaves_, full);
    std::fill_n(gram + packed_ - kLanes, kLanes, 0.0);
    pack_triangle(full, inner_, 2.0, gram);  // so that h^H G h is one dot product
    return;
  }
  double* left = &grams_[node * packed_];
  fill_subtree(core, 2 * node, left, spare);
  fill_subtree(core, 2 * node + 1, gram, spare);
  for (Count at = 0; at < packed_; ++at) gram[at] += left[at];
}

// Brings each h to unit length, or long chains would underflow, and packs each h h^H. The packed
// vectors of the draws alternate, so that one pointer serves them all.
template <class Scalar>
void SliceTree<Scalar>::pack_histories(double* histories, double* packed, double* spare) const {
  using Draws = Eigen::Array<double, 1, kBatch>;
  const int rows = kParts<Scalar> * inner_;
  Eigen::Map<Eigen::Array<double, Eigen::Dynamic, kBatch, Eigen::RowMajor>> h(histories, rows,
                                                                              kBatch);
  Draws squares = Draws::Zero();
  for (int row = 0; row < rows; ++row) squares += h.row(row).square();
  const Draws scale = 1 / squares.sqrt();
  for (int row = 0; row < rows; ++row) h.row(row) *= scale;

  double* product = spare;
  const auto next = [&] { return Eigen::Map<Draws>(std::exchange(product, product + kBatch)); };
  for (int a = 0; a < rows; a += kParts<Scalar>) {
    for (int b = a; b < rows; b += kParts<Scalar>) {
      if constexpr (kIsComplex<Scalar>) {
        next() = h.row(a) * h.row(b) + h.row(a + 1) * h.row(b + 1);
        if (b > a) next() = h.row(a + 1) * h.row(b) - h.row(a) * h.row(b + 1);
      } else {
        next() = h.row(a) * h.row(b);
      }
    }
  }
  std::fill(product, spare + packed_ * kBatch, 0.0);
  for (Count at = 0; at < packed_ * kBatch; at += kLanes * kBatch) {
    for (int draw = 0; draw < kBatch; draw += kLanes) {
      transpose_square(spare + at + draw, kBatch, packed + at + draw * kLanes, kLanes);
    }
  }
}

// h^H G h for each draw, with the Gram matrix in the given slot.
template <class Scalar>
[[gnu::always_inline]] inline Batched<double> SliceTree<Scalar>::masses(
    const Batched<Count>& slots, const double* packed) const {
  Batched<const double*> grams;
  for (int draw = 0; draw < kBatch; ++draw) grams[draw] = &grams_[slots[draw] * packed_];
  Vector<> sums[kBatch]{};
  for (Count at = 0; at < packed_; at += kLanes) {
    for (int draw = 0; draw < kBatch; ++draw, packed += kLanes) {
      sums[draw] += load_vector(grams[draw] + at) * load_vector(packed);
    }
  }
  Batched<double> mass;
  for (int draw = 0; draw < kBatch; draw += kLanes) {
    store_vector(sum_each(sums + draw), &mass[draw]);
  }
  return mass;
}

template <class Scalar>
auto SliceTree<Scalar>::walk_to_leaves(const Batched<double>& uniforms, const double* packed) const
    -> Walk {
  Walk walk{{}, masses({}, packed)};
  walk.node.fill(1);
  for (int draw = 0; draw < kBatch; ++draw) walk.target[draw] *= uniforms[draw];

  // Some leaves lie one level higher than the rest. Those draws sit out the last step.
  for (int depth = depth_of(2 * leaves_ - 1); depth > 0; --depth) {
    Batched<Count> slots;
    for (int draw = 0; draw < kBatch; ++draw) slots[draw] = std::min(walk.node[draw], leaves_ - 1);
    const Batched<double> left = masses(slots, packed);
#pragma omp simd
    for (int draw = 0; draw < kBatch; ++draw) {
      const Count moves = Count{walk.node[draw] < leaves_};
      const Count right = moves & Count{walk.target[draw] >= left[draw]};
      walk.target[draw] -= static_cast<double>(right) * left[draw];
      walk.node[draw] = (walk.node[draw] << moves) + right;
    }
  }
  return walk;
}

// Sets (leaf stride, kBatch) `rows` to each leaf's rows times h, and counts those that the target
// passes.
template <class Scalar>
Batched<Count> SliceTree<Scalar>::scan_leaves(const Walk& walk, const double* histories,
                                              double* rows) const {
  Batched<const double*> leaf;
  for (int draw = 0; draw < kBatch; ++draw) {
    leaf[draw] = &leaf_data_[(walk.node[draw] - leaves_) * inner_ * leaf_stride_];
  }
  for (int first = 0; first < leaf_stride_; first += kLanes) {
    Vector<> sums[kBatch]{};
    for (Count at = 0; at < inner_; ++at) {
      for (int draw = 0; draw < kBatch; ++draw) {
        const double* h = histories + kParts<Scalar> * at * kBatch + draw;
        const Vector<> line = load_vector(leaf[draw] + at * leaf_stride_ + first);
        sums[draw] += h[0] * line;
        if constexpr (kIsComplex<Scalar>) {
          sums[draw] += h[kBatch] * swap_pairs<kLanes>(conjugate_lanes<kLanes>(line));
        }
      }
    }
    for (int draw = 0; draw < kBatch; draw += kLanes) {
      transpose_square(reinterpret_cast<const double*>(sums + draw), kLanes,
                       rows + first * kBatch + draw, kBatch);
    }
  }

  Batched<double> remaining = walk.target;
  Batched<Count> passed{};
  for (int row = 0; row < leaf_rows_; ++row, rows += kBatch) {
#pragma omp simd
    for (int draw = 0; draw < kBatch; ++draw) {
      remaining[draw] -= rows[draw] * rows[draw];
      passed[draw] += Count{!(remaining[draw] < 0)};
    }
  }
  return passed;
}

template <class Scalar>
void SliceTree<Scalar>::draw(Batch& batch, double* scratch) const {
  double* packed = scratch;
  double* rows = scratch + kBatch * packed_;
  pack_histories(batch.histories, packed, rows);

  // Rounding can carry a target past its leaf's mass, about once in 10^15 draws. That draw alone
  // gets a new number, so the others come out as they would have in any other batch.
  Batched<double> uniforms = batch.uniforms();
  Walk walk;
  Batched<Count> passed;
  for (int attempt = 0;; ++attempt) {
    walk = walk_to_leaves(uniforms, packed);
    passed = scan_leaves(walk, batch.histories, rows);
    if (std::count(passed.begin(), passed.end(), leaf_rows_) == 0) break;
    if (attempt == kMostAttempts) throw std::invalid_argument("a core is not orthonormal");
    for (int draw = 0; draw < kBatch; ++draw) {
      if (passed[draw] == leaf_rows_) uniforms[draw] = batch.streams[draw].uniform();
    }
  }

  const int height = kParts<Scalar> * outer_;  // of a slice
  Batched<Index> within;
#pragma omp simd
  for (int draw = 0; draw < kBatch; ++draw) {
    within[draw] = static_cast<Index>(static_cast<double>(passed[draw]) / height);
    batch.slices[draw] = (walk.node[draw] - leaves_) * slices_per_leaf_ + within[draw];
  }
  if (slices_per_leaf_ == 1) {
    std::copy_n(rows, height * kBatch, batch.histories);
    return;
  }
  for (int draw = 0; draw < kBatch; ++draw) {
    for (int row = 0; row < height; ++row) {
      batch.histories[row * kBatch + draw] = rows[(within[draw] * height + row) * kBatch + draw];
    }
  }
}

template class SliceTree<double>;
template class SliceTree<Complex>;

}  // namespace ttals
