#include "sampling/slice_table.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>

#include "core/row.hpp"

namespace ttals {

SliceTable::SliceTable(Core<double> core, int parts)
    : core_(core), parts_(parts), slots_(core.size), through_column_(core.size * core.inner) {
  parallel_blocks(core.size, 256, [&](Count begin, Count end) {
    for_each_panel<double>(core.inner, [&]<class Panel>(Panel, int column) {
      for (Count slice = begin; slice < end; ++slice) {
        Panel squares;
        for (int row = 0; row < core.outer; ++row) {
          squares.add_squares(Panel::load(core.slice(slice) + row * core.inner + column));
        }
        squares.store(&through_column_[slice * core.inner + column]);
      }
    });
    for (Count slice = begin; slice < end; ++slice) {
      double* sums = &through_column_[slice * core.inner];
      std::partial_sum(sums, sums + core.inner, sums);
      slots_[slice] = {sums[core.inner - 1], static_cast<Index>(slice)};
    }
  });
  double total = 0;
  for (const Slot& slot : slots_) total += slot.keep;
  if (!std::isnormal(total)) {
    throw std::invalid_argument("cannot draw from a core that is zero or not finite");
  }
  fill_slots(total);
}

// Light slots are topped up from heavy ones. A slot left over by rounding is its own `other`.
void SliceTable::fill_slots(double total) {
  Buffer<Index> pending(core_.size);  // the light ones from the front, the heavy from the back
  Count light = 0;
  Count heavy = core_.size;
  for (Index slice = 0; slice < core_.size; ++slice) {
    slots_[slice].keep *= static_cast<double>(core_.size) / total;
    pending[slots_[slice].keep < 1 ? light++ : --heavy] = slice;
  }
  // A heavy slot that has become light is next to the light ones, so it just joins them.
  for (Count next = 0; next < heavy && heavy < core_.size; ++next) {
    Slot& slot = slots_[pending[next]];
    slot.other = pending[heavy];
    slots_[slot.other].keep -= 1 - slot.keep;
    heavy += Count{slots_[slot.other].keep < 1};
  }
}

void SliceTable::draw_slices(Batch& batch) const {
  const Batched<double> place = batch.uniforms();
  const Batched<double> chance = batch.uniforms();
  for (int draw = 0; draw < kBatch; ++draw) {
    const auto own = static_cast<Index>(place[draw] * static_cast<double>(core_.size));
    const Slot slot = slots_[own];
    batch.slices[draw] = slot.other + (own - slot.other) * int{chance[draw] < slot.keep};
  }
}

void SliceTable::draw_histories(Batch& batch) const {
  const int outer = core_.outer;
  const int inner = core_.inner;
  const Batched<double> share = batch.uniforms();
  Batched<const double*> column;
  for (int draw = 0; draw < kBatch; ++draw) {
    // The target is below the last running sum, so the first sum above it ends a positive weight.
    const double* sums = &through_column_[Count{batch.slices[draw]} * inner];
    const double target = share[draw] * sums[inner - 1];
    Count passed = 0;
    for (int at = 0; at < inner; ++at) passed += Count{sums[at] <= target};
    column[draw] = core_.slice(batch.slices[draw]) + (passed & -parts_);  // its first part
  }
  for (int row = 0; row < outer; ++row) {
    for (int part = 0; part < parts_; ++part) {
      double* line = batch.histories + (row * parts_ + part) * kBatch;
      for (int draw = 0; draw < kBatch; ++draw) line[draw] = column[draw][row * inner + part];
    }
  }
}

}  // namespace ttals
