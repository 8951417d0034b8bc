#include "index/fibre_index.hpp"

#include "core/partition.hpp"
#include "core/row.hpp"
#include "index/value_codes.hpp"

namespace ttals {
namespace {

constexpr Count kSumsInCache = Count{1} << 15;
constexpr Count kLookAhead = 6;   // fibres between a prefetch and its use
constexpr Count kTileCost = 128;  // the sums that a fibre must add to in each tile, on average

// The entries of a drawn fibre that are still to be added.
struct Hit {
  Count row;  // of the sketch
  Count begin;
  Count end;
};

// Sums fibres that share a row of the sketch's major side, at R for each entry. The R^2 product
// with that row is then paid once for each slice that they touched.
class GroupSums {
 public:
  GroupSums(Count slices, int rank)
      : rank_(rank),
        sums_(slices * rank, 0.0),
        seen_(slices, false),
        touched_(slices + 1),
        places_(slices),
        values_(slices) {}

  // Adds weight * row times each entry from `begin` on, up to the first that is outside `tile` or
  // out of order. Returns that entry.
  template <class Slice, class ValueAt>
  Count add(const Slice* slices, ValueAt value_at, Hit hit, Range tile, double weight,
            const double* row) {
    bool* seen = seen_.data();
    Index* touched = touched_.data() + filled_;
    Index* places = places_.data();
    double* values = values_.data();
    Count count = 0;
    for (Count least = 0; count < hit.end - hit.begin; ++count) {
      const Count place = Count{slices[hit.begin + count]} - tile.first;
      if (place < least || place >= tile.count) break;
      least = place + 1;
      places[count] = *touched = static_cast<Index>(place);
      touched += Count{!std::exchange(seen[place], true)};
      values[count] = value_at(hit.begin + count);
    }
    filled_ = touched - touched_.data();
    add_listed(count, weight, row);
    return hit.begin + count;
  }

  // out[slice] += outer(major, sum), or outer(sum, major); then starts afresh.
  void flush(const double* major, int major_rank, bool major_first, double* out) {
    const int height = major_first ? major_rank : rank_;
    const int width = major_first ? rank_ : major_rank;
    const std::span touched(touched_.data(), std::exchange(filled_, 0));
    for_each_panel(width, [=, sums = sums_.data(), rank = rank_]<class Panel>(Panel, int column) {
      for (const Count place : touched) {
        const double* x = major;
        const double* y = sums + place * rank;
        if (!major_first) std::swap(x, y);
        add_outer(x, height, Panel::load(y + column), out + place * height * width + column, width);
      }
    });
    for_each_panel(
        rank_, [=, sums = sums_.data(), seen = seen_.data(), rank = rank_](auto zero, int column) {
          for (const Count place : touched) {
            zero.store(sums + place * rank + column);
            seen[place] = false;
          }
        });
  }

 private:
  void add_listed(Count count, double weight, const double* row) {
    for_each_panel(rank_, [=, this]<class Panel>(Panel weighted, int column) {
      const Index* places = places_.data();
      const double* values = values_.data();
      double* sums = sums_.data() + column;
      const Count rank = rank_;
      weighted.add(weight, Panel::load(row + column));
      for (Count at = 0; at < count; ++at) weighted.add_to(sums + places[at] * rank, values[at]);
    });
  }

  int rank_;
  Buffer<double> sums_;
  Buffer<bool> seen_;
  Buffer<Index> touched_;
  Count filled_ = 0;
  Buffer<Index> places_;  // of the entries that are being added
  Buffer<double> values_;
};

// Calls body(slices, value_at) with the index's own types.
template <class Body>
auto with_entries(const FibreIndex& index, const Body& body) {
  const auto with_values = [&](const auto* slices) {
    if (index.table == nullptr) {
      return body(slices, [values = index.values.as<double>()](Count at) { return values[at]; });
    }
    return body(slices, [codes = index.values.as<Code>(), table = index.table](Count at) {
      return table[codes[at]];
    });
  };
  return index.slices.item_bytes == 2 ? with_values(index.slices.as<std::uint16_t>())
                                      : with_values(index.slices.as<Node>());
}

// The drawn fibres that hold entries, with those entries ready to be read.
Buffer<Hit> locate(const FibreIndex& index, const Sketch& sketch, Range rows) {
  const KeyLayout layout(index.shape, index.mode);
  Buffer<Word> wanted(rows.count * layout.words());
  parallel_blocks(rows.count, 4096, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      layout.pack([&](Count other) { return sketch.index(rows.first + at, other); },
                  &wanted[at * layout.words()]);
    }
  });
  const Buffer<Range> found = index.directory.find(wanted, index.slices.size);
  index.slices.fetch(found);
  index.values.fetch(found);

  Partition nonempty(rows.count, 1, [&](Count begin, Count end, auto emit) {
    for (Count at = begin; at < end; ++at) {
      if (found[at].count > 0) emit(0, at);
    }
  });
  Buffer<Hit> hits(nonempty.total());
  nonempty.place([&](Count to, Count at) {
    hits[to] = {rows.first + at, found[at].first, found[at].first + found[at].count};
  });
  return hits;
}

// Adds up a strip of the slices, a tile at a time so that the sums stay in cache. Returns how many
// entries that was.
template <class Slice, class ValueAt>
Count gather_strip(const FibreIndex& index, const Slice* slices, ValueAt value_at,
                   const Sketch& sketch, std::vector<Hit> hits, Range strip, Count tile_size,
                   MatrixOut out) {
  const ChainRows& major = sketch.major();
  const ChainRows& minor = sketch.minor();
  const Count count = std::ssize(hits);
  const auto next_slice = [&](const Hit& hit) {
    return hit.begin < hit.end ? Node{slices[hit.begin]} : ~Node{0};
  };
  Buffer<Node> next(count);
  for (Count at = 0; at < count; ++at) {
    const Hit& coming = hits[std::min(at + kLookAhead, count - 1)];
    __builtin_prefetch(slices +
                       (strip.first == 0 ? coming.begin : (coming.begin + coming.end) / 2));
    Hit& hit = hits[at];
    if (strip.first > 0) {
      hit.begin = std::lower_bound(slices + hit.begin, slices + hit.end, strip.first) - slices;
    }
    next[at] = next_slice(hit);
  }

  GroupSums sums(std::min(tile_size, strip.count), minor.rank);
  Buffer<Count> active(count + 1);  // the hits that have entries in the tile
  Count added = 0;
  for (Count done = 0; done < strip.count; done += tile_size) {
    const Range tile{strip.first + done, std::min(tile_size, strip.count - done)};
    Count actives = 0;
    for (Count at = 0; at < count; ++at) {
      active[actives] = at;
      actives += Count{next[at] < tile.first + tile.count};
    }
    out.middleRows(tile.first, tile.count).setZero();
    for (Count at = 0; at < actives; ++at) {
      const Hit& coming = hits[active[std::min(at + kLookAhead, actives - 1)]];
      __builtin_prefetch(slices + coming.begin);
      __builtin_prefetch(index.values.data + coming.begin * index.values.item_bytes);
      __builtin_prefetch(minor.row(sketch[coming.row].minor));

      Hit& hit = hits[active[at]];
      const Sketch::DesignRow& design = sketch[hit.row];
      const Count stop =
          sums.add(slices, value_at, hit, tile, design.fibre_weight, minor.row(design.minor));
      added += stop - std::exchange(hit.begin, stop);
      next[active[at]] = next_slice(hit);
      if (at + 1 == actives || sketch[hits[active[at + 1]].row].major != design.major) {
        sums.flush(major.row(design.major), major.rank, sketch.major_is_left(),
                   &out(tile.first, 0));
      }
    }
  }
  return added;
}

}  // namespace

// A task is one strip of the slices and one batch of the fibres. Each batch has sums of its own, so
// there are several only if those are small beside the work, whatever the thread count.
void FibreIndex::gather(const Sketch& sketch, Count begin, Count end, MatrixOut out) const {
  const Buffer<Hit> hits = locate(*this, sketch, {begin, end - begin});
  Buffer<Count> before(hits.size() + 1);  // each hit, in entries
  before[0] = 0;
  for (Count at = 0; at < hits.size(); ++at) {
    before[at + 1] = before[at] + hits[at].end - hits[at].begin;
  }
  const Count entries = before[hits.size()];
  const auto hit_of = [&](Count entry) {
    return std::upper_bound(before.begin(), before.end(), entry) - before.begin() - 1;
  };

  const Count affordable = (entries + 10 * hits.size()) / (3 * out.size() + 8192);
  const auto batches =
      static_cast<Count>(std::bit_floor<Key>(std::clamp<Count>(affordable, 1, 256)));
  const Count strips = ceil_div(thread_count(), batches);
  const auto bounds = balanced_bounds(entries, out.rows(), strips, [&](Count entry) {
    const Count at = hit_of(entry);
    return with_entries(*this, [&](const auto* slices, auto) {
      return std::min<Count>(slices[hits[at].begin + entry - before[at]], out.rows());
    });
  });
  // Each tile costs a look at every fibre, which must stay small beside the work on the entries.
  const Count most_tiles = 1 + entries * out.cols() / (kTileCost * hits.size() + 1);
  const Count tile_size =
      std::max(ceil_div(kSumsInCache, out.cols()), ceil_div(out.rows(), most_tiles));

  Buffer<double> spare((batches - 1) * out.size());
  const auto sums_of = [&](Count batch) {
    return MatrixOut(batch == 0 ? out.data() : &spare[(batch - 1) * out.size()], out.rows(),
                     out.cols());
  };
  std::atomic<Count> added = 0;
  parallel_for(batches * strips, [&](Count task) {
    const Count batch = task / strips;
    const Range strip{bounds[task % strips], bounds[task % strips + 1] - bounds[task % strips]};
    added += with_entries(*this, [&](const auto* slices, auto value_at) {
      return gather_strip(*this, slices, value_at, sketch,
                          {hits.data() + hit_of(entries * batch / batches),
                           hits.data() + hit_of(entries * (batch + 1) / batches)},
                          strip, tile_size, sums_of(batch));
    });
  });
  if (added != entries) throw Damage("a fibre's indices are out of range or out of order");
  if (batches == 1) return;
  parallel_blocks(
      out.rows(), ceil_div(1 << 15, batches * out.cols()), [&](Count first, Count last) {
        for (Count batch = 1; batch < batches; ++batch) {
          out.middleRows(first, last - first) += sums_of(batch).middleRows(first, last - first);
        }
      });
}

}  // namespace ttals
