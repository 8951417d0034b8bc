#include "sampling/factored_tree.hpp"

#include <cmath>
#include <vector>

#include "core/row.hpp"

namespace ttals {
namespace {

using Draws = Row<kBatch>;  // one part of a value for each draw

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

// (rows, kBatch) out = (rows, inner) matrix @ (inner, kBatch) histories, with a line for each part.
// A chain's first histories are columns of the identity, so lines of zeros are skipped.
template <class Scalar>
void times_histories(const Scalar* matrix, int rows, int inner, const double* histories,
                     double* out) {
  constexpr int kEach = kParts<Scalar>;
  constexpr int kTogether = 4 / kEach;  // rows, so that no sum waits for the one before it
  std::vector<int> lines;
  lines.reserve(inner);
  for (int at = 0; at < inner; ++at) {
    const double* line = histories + at * kEach * kBatch;
    if (std::count(line, line + kEach * kBatch, 0.0) < kEach * kBatch) lines.push_back(at);
  }
  for (int first = 0; first < rows; first += kTogether) {
    const auto row = [=](int k) { return Count{std::min(first + k, rows - 1)}; };
    Draws sums[kTogether][kEach];
    for (const int at : lines) {
      const double* line = histories + at * kEach * kBatch;
      for (int k = 0; k < kTogether; ++k) {
        const Scalar factor = matrix[row(k) * inner + at];
        for (int part = 0; part < kEach; ++part) {
          sums[k][part].add(std::real(factor), Draws::load(line + part * kBatch));
        }
        if constexpr (kIsComplex<Scalar>) {
          sums[k][0].add(-factor.imag(), Draws::load(line + kBatch));
          sums[k][1].add(factor.imag(), Draws::load(line));
        }
      }
    }
    for (int k = 0; k < kTogether; ++k) {
      for (int part = 0; part < kEach; ++part)
        sums[k][part].store(out + (row(k) * kEach + part) * kBatch);
    }
  }
}

// out += weights * values, draw by draw, for `count` doubles of values.
template <class Scalar>
void add_weighted(const Batched<Scalar>& weights, const double* values, Count count, double* out) {
  for (Count at = 0; at < count; at += kParts<Scalar> * kBatch) {
#pragma omp simd
    for (int draw = 0; draw < kBatch; ++draw) {
      const Count real = at + draw;
      if constexpr (kIsComplex<Scalar>) {
        const Complex term = times(weights[draw], {values[real], values[real + kBatch]});
        out[real] += term.real();
        out[real + kBatch] += term.imag();
      } else {
        out[real] += weights[draw] * values[real];
      }
    }
  }
}

}  // namespace

template <class Scalar>
FactoredTree<Scalar>::FactoredTree(Core<Scalar> core)
    : core_(core), rows_(Core<Scalar>{core.factor, core.size, 1, core.mode_rank}) {}

template <class Scalar>
Count FactoredTree<Scalar>::scratch_size() const {
  return kBatch * parts() * Count{core_.mode_rank + 1} * core_.outer + rows_.scratch_size();
}

template <class Scalar>
void FactoredTree<Scalar>::draw(Batch& batch, double* scratch) const {
  constexpr int kEach = kParts<Scalar>;
  const int rank = core_.mode_rank;
  const int outer = core_.outer;
  const Count line = Count{outer} * kEach * kBatch;
  double* matrices = scratch;              // (mode rank, outer, parts, kBatch): M for each draw
  double* masses = scratch + rank * line;  // (outer, kBatch)
  times_histories(core_.data, rank * outer, core_.inner, batch.histories, matrices);
  for (int column = 0; column < outer; ++column) {
    Draws squares;
    for (int s = 0; s < rank; ++s) {
      for (int part = 0; part < kEach; ++part) {
        squares.add_squares(Draws::load(matrices + s * line + (column * kEach + part) * kBatch));
      }
    }
    squares.store(masses + column * kBatch);
  }

  const Batched<double> shares = batch.uniforms();
  Batched<double> scales;  // which keep a long chain's histories from underflowing
  for (int draw = 0; draw < kBatch; ++draw) {
    const int column = pick_by_weight(masses + draw, outer, shares[draw]);
    scales[draw] = 1 / std::sqrt(masses[column * kBatch + draw]);
    for (int s = 0; s < rank; ++s) {
      for (int part = 0; part < kEach; ++part) {
        batch.histories[(s * kEach + part) * kBatch + draw] =
            matrices[s * line + (column * kEach + part) * kBatch + draw];
      }
    }
  }
  rows_.draw(batch, masses + line);

  std::fill_n(batch.histories, line, 0.0);
  for (int s = 0; s < rank; ++s) {
    Batched<Scalar> weights;
    for (int draw = 0; draw < kBatch; ++draw) {
      weights[draw] = scales[draw] * core_.factor[Count{batch.slices[draw]} * rank + s];
    }
    add_weighted(weights, matrices + s * line, line, batch.histories);
  }
}

template class FactoredTree<double>;
template class FactoredTree<Complex>;

}  // namespace ttals
