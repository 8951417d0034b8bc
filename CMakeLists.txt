cmake_minimum_required(VERSION 3.20...4.1)
project(ttals LANGUAGES NONE)

option(TTALS_PYTHON "Build the Python extension modules" ON)
option(TTALS_BENCHMARKS "Build the C++ benchmarks" OFF)
option(TTALS_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(TTALS_FUZZ "Build the libFuzzer targets of the file readers (needs Clang)" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

include(cpp/toolchain.cmake)
if(TTALS_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
else()
  find_package(Python COMPONENTS Interpreter)
endif()
include(third_party/eigen.cmake)

# What every target of ours is compiled with.
add_library(ttals_options INTERFACE)
target_include_directories(ttals_options INTERFACE cpp)
target_link_libraries(ttals_options INTERFACE OpenMP::OpenMP_CXX)
target_compile_options(ttals_options INTERFACE
  $<IF:$<BOOL:${MSVC}>,/W4,-Wall> -Wextra ${gnu}-fno-math-errno ${gnu}-ffp-contract=fast)
if(WIN32)
  target_compile_definitions(ttals_options INTERFACE
    NOMINMAX WIN32_LEAN_AND_MEAN _WIN32_WINNT=0x0A00 _CRT_SECURE_NO_WARNINGS)
endif()
if(MSVC)
  # Another package may have loaded an older msvcp140.dll, which crashes on the newer mutex.
  target_compile_definitions(ttals_options INTERFACE _DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR)
  target_compile_options(ttals_options INTERFACE ${gnu}-fstrict-aliasing)
endif()
if(MINGW)
  # GCC does not align the stack for wide vectors on Windows (its bug 54412).
  target_compile_options(ttals_options INTERFACE
    $<$<CXX_COMPILER_ID:GNU>:-Wa,-muse-unaligned-vector-move>)
  target_link_options(ttals_options INTERFACE -static)
endif()
# GCC 12 warns of its own AVX-512 headers, and on ARM64 of an old change of ABI. In a unity build it
# takes each source for a header, whose templates should not use private types.
target_compile_options(ttals_options INTERFACE
  "$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized;-Wno-psabi;-Wno-subobject-linkage>")
if(TTALS_FUZZ)
  target_compile_options(ttals_options INTERFACE -g -fsanitize=fuzzer-no-link)
endif()
if(TTALS_SANITIZE OR TTALS_FUZZ)
  target_compile_options(ttals_options INTERFACE
    -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  target_link_options(ttals_options INTERFACE -fsanitize=address,undefined)
endif()

if(TTALS_PYTHON)
  execute_process(COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
    OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  find_package(pybind11 CONFIG REQUIRED HINTS "${pybind11_hint}")
endif()

# Adds ttals/<name>.so, which exports its entry point alone: the loader can then never
# hand one vector level's copy of an inline function to another.
function(ttals_add_module name)
  pybind11_add_module(${name} NO_EXTRAS ${ARGN})
  target_link_libraries(${name} PRIVATE ttals_options)
  if(APPLE)
    target_link_options(${name} PRIVATE "LINKER:-exported_symbol,_PyInit_${name}")
  elseif(NOT WIN32)  # A DLL shares no symbols.
    target_link_options(${name} PRIVATE
      "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cpp/bindings/exports.map")
  endif()
  install(TARGETS ${name} DESTINATION ttals COMPONENT ${name})
endfunction()

function(ttals_add_fuzzer name library)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE ${library})
  target_link_options(${name} PRIVATE -fsanitize=fuzzer)
endfunction()

add_subdirectory(cpp)
if(TTALS_BENCHMARKS)
  add_subdirectory(bench)
endif()
