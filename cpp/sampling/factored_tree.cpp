#include "sampling/factored_tree.hpp"

#include <cmath>
#include <vector>

#include "core/row.hpp"

namespace ttals {
namespace {

using Draws = Row<kBatch>;

// The first of `count` weights, which lie kBatch apart, whose running sum passes this share.
int pick_by_weight(const double* weights, int count, double share) {
  double total = 0;
  for (int at = 0; at < count; ++at) total += weights[at * kBatch];
  const double target = share * total;
  double sum = weights[0];
  int picked = 0;
  while (picked + 1 < count && sum <= target) sum += weights[++picked * kBatch];
  return picked;
}

// (rows, kBatch) out = (rows, inner) matrix @ (inner, kBatch) histories. A chain's first histories
// are columns of the identity, so lines of zeros are skipped.
void times_histories(const double* matrix, int rows, int inner, const double* histories,
                     double* out) {
  constexpr int kTogether = 4;  // rows, so that no sum waits for the one before it
  std::vector<int> lines;
  lines.reserve(inner);
  for (int at = 0; at < inner; ++at) {
    const double* line = histories + at * kBatch;
    if (std::count(line, line + kBatch, 0.0) < kBatch) lines.push_back(at);
  }
  for (int first = 0; first < rows; first += kTogether) {
    const auto row = [=](int k) { return Count{std::min(first + k, rows - 1)}; };
    Draws sums[kTogether];
    for (const int at : lines) {
      const Draws line = Draws::load(histories + at * kBatch);
      for (int k = 0; k < kTogether; ++k) sums[k].add(matrix[row(k) * inner + at], line);
    }
    for (int k = 0; k < kTogether; ++k) sums[k].store(out + row(k) * kBatch);
  }
}

}  // namespace

FactoredTree::FactoredTree(Core core)
    : core_(core), rows_(Core{core.factor, core.size, 1, core.mode_rank}) {}

Count FactoredTree::scratch_size() const {
  return kBatch * Count{core_.mode_rank + 1} * core_.outer + rows_.scratch_size();
}

void FactoredTree::draw(Batch& batch, double* scratch) const {
  const int rank = core_.mode_rank;
  const int outer = core_.outer;
  const Count line = Count{outer} * kBatch;
  double* matrices = scratch;              // (mode rank, outer, kBatch): M for each draw
  double* masses = scratch + rank * line;  // (outer, kBatch)
  times_histories(core_.data, rank * outer, core_.inner, batch.histories, matrices);
  for (int column = 0; column < outer; ++column) {
    Draws squares;
    for (int s = 0; s < rank; ++s) {
      squares.add_squares(Draws::load(matrices + s * line + column * kBatch));
    }
    squares.store(masses + column * kBatch);
  }

  const Batched<double> shares = batch.uniforms();
  Batched<double> scales;  // which keep a long chain's histories from underflowing
  for (int draw = 0; draw < kBatch; ++draw) {
    const int at = pick_by_weight(masses + draw, outer, shares[draw]) * kBatch + draw;
    scales[draw] = 1 / std::sqrt(masses[at]);
    for (int s = 0; s < rank; ++s) batch.histories[s * kBatch + draw] = matrices[s * line + at];
  }
  rows_.draw(batch, masses + line);

  std::fill_n(batch.histories, line, 0.0);
  for (int s = 0; s < rank; ++s) {
    Batched<double> weights;
    for (int draw = 0; draw < kBatch; ++draw) {
      weights[draw] = scales[draw] * core_.factor[Count{batch.slices[draw]} * rank + s];
    }
    for (Count at = 0; at < line; at += kBatch) {
#pragma omp simd
      for (int draw = 0; draw < kBatch; ++draw) {
        batch.histories[at + draw] += weights[draw] * matrices[s * line + at + draw];
      }
    }
  }
}

}  // namespace ttals
