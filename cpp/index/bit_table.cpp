#include "index/bit_table.hpp"

#include "core/parallel.hpp"

namespace ttals {
namespace {

constexpr Count kBlocksPerTask = 64;

template <class Item>
Field field_for(const Item* items, Count rows, Count columns, std::optional<int> width) {
  Item least = items[0];
  Item most = items[0];
  for (Count row = 0; row < rows; ++row) {
    least = std::min(least, items[row * columns]);
    most = std::max(most, items[row * columns]);
  }
  if (Key{most} >> width.value_or(kWidestField) != 0) {
    throw std::invalid_argument("an item is too large to pack");
  }
  if (width) return {static_cast<Key>(*width)};
  return {Key{least} << 8 | static_cast<Key>(std::bit_width(Key{most} - least))};
}

// Fills the words [out, end) with a block's rows, and then zeros.
template <class Item>
void pack_block(const Item* items, Count rows, std::span<const Field> fields, Key* out, Key* end) {
  Key word = 0;
  int used = 0;
  for (Count row = 0; row < rows; ++row) {
    for (const Field field : fields) {
      const Key offset = *items++ - field.base();
      word |= offset << used;
      used += field.width();
      if (used < 64) continue;
      used -= 64;
      *out++ = std::exchange(word, offset >> (field.width() - used));
    }
  }
  if (used > 0) *out++ = word;
  std::fill(out, end, 0);
}

}  // namespace

BitTable::BitTable(Stored items, Count columns)
    : bytes_(items),
      rows_(items.size / columns),
      fields_(columns, Field{static_cast<Key>(8 * items.item_bytes)}) {}

BitTable::BitTable(Stored words, Count rows, int width)
    : bytes_(words), rows_(rows), fields_{Field{static_cast<Key>(width)}} {
  if (rows < 0 || width < 0 || width > kWidestField ||
      (width > 0 && rows > 8 * words.bytes() / width)) {
    throw std::invalid_argument("the fields do not fit in their array");
  }
}

BitTable::BitTable(Stored words, Count rows, Count columns, Stored frames)
    : bytes_(words), rows_(rows), fields_(columns), frames_(frames) {
  if (rows < 0 || rows >> kWidestField != 0 ||
      frames.bytes() != ceil_div(rows, kBlockRows) * (1 + columns) * 8) {
    throw std::invalid_argument("expected a frame for each block");
  }
}

void BitTable::fetch(std::span<const Range> ranges) const {
  if (!frames_) return bytes_.fetch(ranges, columns() * width());
  Buffer<Range> spans(std::ssize(ranges));
  const auto find_spans = [&](const auto& span_of) {
    parallel_blocks(spans.size(), kRangesPerTask, [&](Count begin, Count end) {
      for (Count at = begin; at < end; ++at) {
        const auto [first, count] = ranges[at];
        spans[at] = count == 0 ? Range{0, 0} : span_of(first, first + count - 1);
      }
    });
  };
  find_spans([](Count first, Count last) {
    return Range{first / kBlockRows, last / kBlockRows - first / kBlockRows + 1};
  });
  frames_->fetch(spans, 64 * (1 + columns()));

  find_spans([this](Count first, Count last) {
    const Frame last_frame = frame_of(last);
    const Count begin = frame_of(first).bit_of(first);
    const Count end = last_frame.bit_of(last) + last_frame.row_bits;
    if (end < begin) throw Damage("its blocks are out of order");
    return Range{begin, end - begin};
  });
  bytes_.fetch(spans, 1);
}

void BitTable::read_column(Range rows, Count column, Key* items) const {
  for (Count row = rows.first, end = row + rows.count; row < end;) {
    const Count count = std::min(end - row, kBlockRows - row % kBlockRows);
    const Frame frame = frame_of(row);
    Count bit = frame.bit_of(row);
    for (Count before = 0; before < column; ++before) bit += frame.fields[before].width();
    const Field field = frame.fields[column];
    for_each_field(bit, frame.row_bits, field.width(), count,
                   [items, base = field.base()](Count at, Key bits) { items[at] = base + bits; });
    row += count;
    items += count;
  }
}

Frame BitTable::stored_frame(Count block) const {
  const Field* stored = frames_->as<Field>() + block * (1 + columns());  // NOLINT(*-optional-*)
  const Key first_bit = stored[0].code;
  Count row_bits = 0;
  int widest = 0;
  for (const Field field : std::span(stored + 1, columns())) {
    row_bits += field.width();
    widest = std::max(widest, field.width());
  }
  const auto bits = static_cast<Key>(8 * bytes_.bytes());
  if (widest > kWidestField || first_bit > bits || first_bit + kBlockRows * row_bits > bits) {
    throw Damage("a block is out of range");
  }
  return {static_cast<Count>(first_bit), row_bits, stored + 1};
}

Key BitTable::last_bytes(Count first) const {
  Key word = 0;
  if (first < bytes_.bytes()) std::memcpy(&word, bytes_.data + first, bytes_.bytes() - first);
  return word;
}

template <class Item>
PackedRows pack_rows(const Item* items, Count rows, Count columns, std::optional<int> width) {
  const Count blocks = ceil_div(rows, kBlockRows);
  const auto rows_in = [rows](Count block) {
    return std::min(kBlockRows, rows - block * kBlockRows);
  };
  Buffer<Field> fields(blocks * columns);
  parallel_blocks(fields.size(), kBlocksPerTask, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      const Count block = at / columns;
      const Item* column = items + block * kBlockRows * columns + at % columns;
      fields[at] = field_for(column, rows_in(block), columns, width);
    }
  });

  Buffer<Key> frames(blocks * (1 + columns));
  std::vector<Count> first_words{0};
  for (Count block = 0, at = 0; block < blocks; ++block) {
    Count word = first_words.back();
    frames[at++] = 64 * word;
    for (const Field field : std::span(&fields[block * columns], columns)) {
      frames[at++] = field.code;
      word += kBlockRows / 64 * field.width();
    }
    first_words.push_back(word);
  }

  Buffer<Key> words(first_words.back());
  parallel_blocks(blocks, kBlocksPerTask, [&](Count begin, Count end) {
    for (Count block = begin; block < end; ++block) {
      pack_block(items + block * kBlockRows * columns, rows_in(block),
                 std::span<const Field>(&fields[block * columns], columns),
                 words.data() + first_words[block], words.data() + first_words[block + 1]);
    }
  });
  return {std::move(words), std::move(frames)};
}

template PackedRows pack_rows(const std::uint32_t*, Count, Count, std::optional<int>);
template PackedRows pack_rows(const Key*, Count, Count, std::optional<int>);

}  // namespace ttals
