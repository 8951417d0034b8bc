// The paper's kind of exact ALS update, which evaluates both chains afresh at every nonzero.
// per_nonzero.py loads it. Each mode has its own copy of the entries, grouped by slice, so that
// threads share no output.
#include <span>

#include "core/matrix.hpp"
#include "core/partition.hpp"
#include "core/row.hpp"

namespace ttals {

// A core of a chain, with each entry's index into it.
struct Step {
  const Index* indices;
  const double* slices;
  Count size;
  int outer, inner;

  Core<double> core() const { return {slices, size, outer, inner}; }
};

namespace {

constexpr Count kEntriesPerTask = Count{1} << 14;
constexpr Count kBatch = 128;  // entries whose rows stay in the nearest cache
constexpr Count kLookAhead = 8;

// One chain's rows at a batch of entries.
class BatchRows {
 public:
  explicit BatchRows(std::span<const Step> chain) : chain_(chain) {
    int widest = 1;
    for (const Step& step : chain) widest = std::max(widest, step.inner);
    rows_ = Buffer<double>(kBatch * widest);
    spare_ = Buffer<double>(kBatch * widest);
  }

  int rank() const { return chain_.empty() ? 1 : chain_.back().inner; }

  // (count, rank) rows for the entries from `first` on, each times its factor.
  const double* evaluate(Count first, Count count, const double* factors) {
    const double* rows = factors;
    for (const Step& step : chain_) {
      std::swap(rows_, spare_);
      advance(step.core(), step.indices + first, count, rows, rows_.data());
      rows = rows_.data();
    }
    return rows;
  }

 private:
  static void advance(Core<double> core, const Index* indices, Count count, const double* in,
                      double* out) {
    for_each_panel<double>(core.inner, [=]<class Panel>(Panel panel, int column) {
      for (Count at = 0; at < count; ++at) {
        prefetch(panel, core.slice(indices[std::min(at + kLookAhead, count - 1)]) + column);
        const double* slice = core.slice(indices[at]) + column;
        Panel sum;
        for (Count row = 0; row < core.outer; ++row) {
          sum.add(in[at * core.outer + row], Panel::load(slice + row * core.inner));
        }
        sum.store(out + at * core.inner + column);
      }
    });
  }

  std::span<const Step> chain_;
  Buffer<double> rows_, spare_;
};

void contract(const Index* slices, const double* values, Count count, std::span<const Step> behind,
              std::span<const Step> ahead, MatrixOut<double> out) {
  if (ahead.empty()) std::swap(behind, ahead);  // a column is laid out like a row, which is quicker
  const std::vector<double> ones(kBatch, 1.0);
  // A task's first slice may have begun in an earlier task, so its sum is kept apart.
  Matrix<double> first_sums = Matrix<double>::Zero(ceil_div(count, kEntriesPerTask), out.cols());
  fill_zero(out);
  parallel_blocks(count, kEntriesPerTask, [&](Count begin, Count end) {
    BatchRows behind_rows(behind), ahead_rows(ahead);
    const int height = behind_rows.rank();
    const int width = ahead_rows.rank();
    Buffer<double> first_sum(out.cols(), 0.0);
    for (Count first = begin; first < end; first += kBatch) {
      const Count size = std::min(kBatch, end - first);
      const double* x = behind_rows.evaluate(first, size, values + first);
      const double* y = ahead_rows.evaluate(first, size, ones.data());
      for_each_panel<double>(width, [=, shared = slices[begin], apart = first_sum.data(),
                                     to = out.data()]<class Panel>(Panel, int column) {
        for (Count at = 0; at < size; ++at) {
          const Count slice = slices[first + at];
          double* sum = slice == shared ? apart : to + slice * height * width;
          const Panel right = Panel::load(y + at * width + column);
          for (Count row = 0; row < height; ++row) {
            right.add_to(sum + row * width + column, x[at * height + row]);
          }
        }
      });
    }
    std::ranges::copy(first_sum, first_sums.row(begin / kEntriesPerTask).data());
  });
  for (Count task = 0; task < first_sums.rows(); ++task) {
    out.row(slices[task * kEntriesPerTask]) += first_sums.row(task);
  }
}

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

// The library may have another OpenMP runtime than the engine.
void set_threads(Count threads) { omp_set_num_threads(static_cast<int>(threads)); }

// Copies (order, count) coordinates and their values, stably sorted by one mode of this size.
void group_by_slice(const Index* coords, const double* values, Count order, Count count, Count mode,
                    Count size, Index* out_coords, double* out_values) {
  const Index* slices = coords + mode * count;
  Partition partition(count, size, [=](Count begin, Count end, auto emit) {
    for (Count entry = begin; entry < end; ++entry) emit(slices[entry], entry);
  });
  partition.place([=](Count to, Count from) {
    for (Count row = 0; row < order * count; row += count) {
      out_coords[row + to] = coords[row + from];
    }
    out_values[to] = values[from];
  });
}

// (size, unknowns) out = the tensor contracted with both chains.
void contract_entries(const Index* slices, const double* values, Count count, const Step* behind,
                      Count behind_steps, const Step* ahead, Count ahead_steps, double* out,
                      Count size, Count unknowns) {
  contract(slices, values, count, {behind, behind + behind_steps}, {ahead, ahead + ahead_steps},
           {out, size, unknowns});
}
}
#pragma GCC visibility pop

}  // namespace ttals
