#include "sampling/draw.hpp"

#include <vector>

namespace ttals {

Buffer<Index> draw_chain(std::span<const SliceTree* const> trees, const SliceTable& table, Key seed,
                         Count first, Count count) {
  const Count last = std::ssize(trees);
  int largest_rank = table.core().outer;
  Count scratch_size = 0;
  for (const SliceTree* tree : trees) {
    largest_rank = std::max(largest_rank, tree->outer());
    scratch_size = std::max(scratch_size, tree->scratch_size());
  }

  Buffer<Index> indices((last + 1) * count);
  parallel_blocks(count, 128 * kBatch, [&](Count begin, Count end) {
    Buffer<double> histories(ceil_div(end - begin, kBatch) * kBatch * largest_rank);
    std::vector<Batch> batches;
    batches.reserve(ceil_div(end - begin, kBatch));
    for (Count at = begin; at < end; at += kBatch) {
      Batch& batch = batches.emplace_back(Batch{&histories[(at - begin) * largest_rank]});
      for (int draw = 0; draw < kBatch; ++draw) batch.streams[draw] = {seed, first + at + draw};
    }
    // Core by core, so that one tree at a time is in cache.
    const auto draw_core = [&](Count core, const auto& draw) {
      for (Count at = begin; at < end; at += kBatch) {
        Batch& batch = batches[(at - begin) / kBatch];
        draw(batch);
        std::copy_n(batch.slices.begin(), std::min<Count>(kBatch, end - at),
                    &indices[core * count + at]);
      }
    };
    draw_core(last, [&](Batch& batch) { table.draw_slices(batch); });
    if (trees.empty()) return;
    for (Batch& batch : batches) table.draw_histories(batch);
    Buffer<double> scratch(scratch_size);
    for (Count core = last - 1; core >= 0; --core) {
      draw_core(core, [&](Batch& batch) { trees[core]->draw(batch, scratch.data()); });
    }
  });
  return indices;
}

}  // namespace ttals
