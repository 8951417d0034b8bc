#include <optional>

#include "bindings/engine.hpp"
#include "index/fibre_index.hpp"
#include "index/fibre_list.hpp"
#include "index/read_entries.hpp"
#include "index/value_codes.hpp"

namespace ttals::bindings {
namespace {

std::span<const std::byte> bytes_of(const py::array& array) {
  require((array.flags() & py::array::c_style) != 0, "expected a contiguous array");
  return {static_cast<const std::byte*>(array.data()), static_cast<std::size_t>(array.nbytes())};
}

// An array, with its checksums if it lies in a file. It may hold a table that `pack_rows` made.
struct HeldArray {
  py::array array;
  std::optional<Array<Checksum>> checksums;
  std::optional<Pages> pages;
  bool is_packed = false;
  Count rows = 0;
  int width = 0;  // of packed rows without frames
  HeldArray* frames = nullptr;

  HeldArray(py::array array_in, std::optional<Array<Checksum>> checksums_in)
      : array(std::move(array_in)), checksums(std::move(checksums_in)) {
    const auto bytes = bytes_of(array);
    if (!checksums) return;
    require(checksums->size() == ceil_div(std::ssize(bytes), kPageBytes),
            "expected a checksum for each page");
    pages.emplace(bytes, checksums->data());
  }

  template <class... Allowed>
  Stored view() {
    require((py::isinstance<Array<Allowed>>(array) || ...) &&
                reinterpret_cast<std::uintptr_t>(array.data()) % array.dtype().alignment() == 0,
            "an index's array is misaligned, or has the wrong type");
    return {bytes_of(array).data(), array.size(), static_cast<int>(array.itemsize()),
            pages ? &*pages : nullptr};
  }

  // Plain values, with a column for each part.
  BitTable values() {
    Stored parts = view<double, Complex>();
    const int columns = parts.item_bytes / int{sizeof(double)};
    parts.size *= columns;
    parts.item_bytes /= columns;
    return BitTable(parts, columns);
  }

  // A plain array must have one of these types.
  template <class... Allowed>
  BitTable table(Count columns = 1) {
    if (!is_packed) return BitTable(view<Allowed...>(), columns);
    if (frames != nullptr) return {view<Key>(), rows, columns, frames->view<Key>()};
    require(columns == 1 && width <= 32, "fields of one width are one column, of up to 32 bits");
    return {view<Key>(), rows, width};
  }
};

HeldArray with_width(py::array words, std::optional<Array<Checksum>> checksums, Count rows,
                     int width) {
  HeldArray held(std::move(words), std::move(checksums));
  held.is_packed = true;
  held.rows = rows;
  held.width = width;
  return held;
}

HeldArray with_frames(py::array words, std::optional<Array<Checksum>> checksums, Count rows,
                      HeldArray& frames) {
  HeldArray held = with_width(std::move(words), std::move(checksums), rows, 0);
  held.frames = &frames;
  return held;
}

FibreIndex make_index(const std::vector<Count>& shape, int mode, HeldArray& keys, HeldArray& fences,
                      HeldArray& starts, HeldArray& slices, HeldArray& values,
                      const std::optional<Array<double>>& table) {
  require(mode >= 0 && mode < std::ssize(shape), "the mode is out of range");
  require(slices.frames == nullptr && values.frames == nullptr && (table || !values.is_packed),
          "slices and codes must have one width, and other values be plain");
  const Count words = KeyLayout(shape, mode).words();
  const Directory directory{keys.table<Word>(words), fences.view<Word>(),
                            starts.table<std::uint32_t, Count>()};
  FibreIndex index{shape,
                   mode,
                   directory,
                   slices.table<std::uint16_t, Index>(),
                   table ? values.table<Code>() : values.values(),
                   table ? span_of(*table) : std::span<const double>()};
  const Count fibres = directory.fibres();
  require(directory.starts.rows() == fibres + 1 && index.slices.rows() == index.values.rows() &&
              directory.fences.size == ceil_div(fibres, kKeysPerFence) * words,
          "the sizes of an index's arrays do not match");
  return index;
}

// The (order, count) indices, and the entries that share them.
py::tuple entries_between(const FibreIndex& index, Count begin, Count end) {
  require(index.mode + 1 == std::ssize(index.shape), "only the last mode lists the entries");
  require(0 <= begin && begin <= end && end <= index.slices.rows(), "the entries are out of range");
  const Count order = index.mode + 1;
  const Count count = end - begin;
  // One buffer holds the values and the indices, since only a large one is kept for reuse.
  Array<double> memory =
      to_vector(Buffer<double>(index.parts() * count + ceil_div(order * count, 2)));
  double* values = memory.mutable_data();
  auto* coords = reinterpret_cast<Index*>(values + index.parts() * count);
  without_gil([&] { read_entries(index, {begin, count}, coords, values); });
  memory.attr("setflags")(false);  // read-only, as are the views that are made of it
  std::vector<Array<Index>> rows;
  rows.reserve(order);
  for (Count mode = 0; mode < order; ++mode)
    rows.emplace_back(count, coords + mode * count, memory);
  const py::dtype type = index.parts() == 1 ? py::dtype::of<double>() : py::dtype::of<Complex>();
  HeldEntries held(std::move(rows), py::array(type, {count}, values, memory), index.shape,
                   Survey{});
  return py::make_tuple(Array<Index>({order, count}, coords, memory), std::move(held));
}

template <class Item>
py::tuple packed_rows_of(const Array<Item>& items, std::optional<int> width) {
  require(items.ndim() == 2 && items.shape(1) > 0, "expected a matrix");
  require(!width || (*width >= 0 && *width <= kWidestField), "the width is out of range");
  const Count rows = items.shape(0);
  const Count columns = items.shape(1);
  PackedRows packed = without_gil([&] { return pack_rows(items.data(), rows, columns, width); });
  return py::make_tuple(
      to_vector(std::move(packed.words)),
      to_array(std::move(packed.frames), {ceil_div(rows, kBlockRows), 1 + columns}));
}

py::tuple fibres_of(const HeldEntries& held, int mode) {
  require(mode >= 0 && mode < held.entries.order(), "the mode is out of range");
  FibreList list = without_gil([&] { return list_fibres(held.canonical(), mode); });
  const Count fibres = list.starts.size() - 1;
  return py::make_tuple(to_array(std::move(list.keys), {fibres, list.words}),
                        to_vector(std::move(list.starts)), to_vector(std::move(list.slices)),
                        to_vector(std::move(list.values)));
}

Array<Index> codes_of(const Array<double>& values, const Array<double>& table) {
  return to_vector(without_gil([&] { return encode_values(span_of(values), span_of(table)); }));
}

}  // namespace

void bind_index(py::module_& module) {
  py::register_local_exception<Damage>(module, "DamageError", PyExc_ValueError);
  module.attr("PAGE_BYTES") = kPageBytes;
  module.attr("KEYS_PER_FENCE") = kKeysPerFence;
  module.attr("MOST_CODES") = kMostCodes;
  module.def("list_fibres", &fibres_of);
  module.def("key_words", [](const std::vector<Count>& shape, int mode) {
    return KeyLayout(shape, mode).words();
  });
  module.def("pack_rows", &packed_rows_of<std::uint32_t>);
  module.def("pack_rows", &packed_rows_of<Key>);
  module.def("encode_values", &codes_of);
  module.def("page_checksums", [](const py::array& array) {
    return to_vector(without_gil([bytes = bytes_of(array)] { return page_checksums(bytes); }));
  });

  py::class_<HeldArray>(module, "Stored", py::module_local())
      .def(py::init<py::array, std::optional<Array<Checksum>>>())
      .def(py::init(&with_width))
      .def(py::init(&with_frames), py::keep_alive<1, 5>())
      .def("fetch", [](HeldArray& held, Count begin, Count end) {
        require(0 <= begin && begin <= end && end <= held.array.size(),
                "the items are out of range");
        const Range range{begin, end - begin};
        const Count item_bits = 8 * held.array.itemsize();
        if (held.pages) without_gil([&] { held.pages->fetch({&range, 1}, item_bits); });
      });

  py::class_<FibreIndex>(module, "FibreIndex", py::module_local())
      .def(py::init(&make_index), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg(), py::arg().noconvert(), py::keep_alive<1, 4>(), py::keep_alive<1, 5>(),
           py::keep_alive<1, 6>(), py::keep_alive<1, 7>(), py::keep_alive<1, 8>(),
           py::keep_alive<1, 9>())
      .def_property_readonly("parts", &FibreIndex::parts)
      .def("read_entries", &entries_between);
}

}  // namespace ttals::bindings
