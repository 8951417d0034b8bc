#include "sampling/slice_table.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>

namespace ttals {

SliceTable::SliceTable(Core core)
    : core_(core), through_slice_(core.size), through_column_(core.size * core.inner) {
  parallel_blocks(core.size, 256, [&](Count begin, Count end) {
    for (Count slice = begin; slice < end; ++slice) {
      double* sums = &through_column_[slice * core.inner];
      std::fill_n(sums, core.inner, 0.0);
      for (int row = 0; row < core.outer; ++row) {
        const double* entries = core.slice(slice) + row * core.inner;
        for (int at = 0; at < core.inner; ++at) sums[at] += entries[at] * entries[at];
      }
      std::partial_sum(sums, sums + core.inner, sums);
      through_slice_[slice] = sums[core.inner - 1];
    }
  });
  std::partial_sum(through_slice_.begin(), through_slice_.end(), through_slice_.begin());
  if (!std::isnormal(through_slice_[core.size - 1])) {
    throw std::invalid_argument("cannot draw from a core that is zero or not finite");
  }
}

void SliceTable::draw(Batch& batch) const {
  // Each target is below the last running sum, so the first sum above it ends a positive weight.
  const double* sums = through_slice_.data();
  Batched<double> target;
  Batched<Count> slice{};
  for (int draw = 0; draw < kBatch; ++draw) {
    target[draw] = batch.streams[draw].uniform() * sums[core_.size - 1];
  }
  for (Count count = core_.size; count > 1; count -= count / 2) {
    for (int draw = 0; draw < kBatch; ++draw) {
      slice[draw] += Count{sums[slice[draw] + count / 2 - 1] <= target[draw]} * (count / 2);
    }
  }

  for (int draw = 0; draw < kBatch; ++draw) {
    const double* columns = &through_column_[slice[draw] * core_.inner];
    const double within = batch.streams[draw].uniform() * columns[core_.inner - 1];
    int column = 0;
    for (int at = 0; at < core_.inner - 1; ++at) column += int{columns[at] <= within};

    const double weight = columns[column] - (column > 0 ? columns[column - 1] : 0.0);
    const double scale = 1 / std::sqrt(weight);
    const double* entries = core_.slice(slice[draw]) + column;
    double* history = batch.history(draw);
    for (int row = 0; row < core_.outer; ++row) history[row] = scale * entries[row * core_.inner];
    batch.slices[draw] = static_cast<Index>(slice[draw]);
  }
}

}  // namespace ttals
