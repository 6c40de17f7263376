cmake_minimum_required(VERSION 3.18)

set(VERSION_FILE "${CMAKE_CURRENT_SOURCE_DIR}/otdirectional/__init__.py")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${VERSION_FILE}")
file(STRINGS "${VERSION_FILE}" VERSION_LINE REGEX "^__version__ = ")
# CMake takes numbers only, so a suffix such as rc1 is left out.
if(NOT VERSION_LINE MATCHES "\"([0-9]+(\\.[0-9]+)*)")
  message(FATAL_ERROR "Found no __version__ in ${VERSION_FILE}")
endif()

project(otdirectional VERSION "${CMAKE_MATCH_1}" LANGUAGES NONE)
message(STATUS "otdirectional ${PROJECT_VERSION}")

option(BUILD_TESTING "Register the tests with CTest" ON)

# Choose the interpreter with -DPython_EXECUTABLE=...
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter)

set(OTDIRECTIONAL_PYTHON_MODULE_PATH "" CACHE STRING
  "Where to install the package, relative to the prefix (default: Python's site-packages layout)")
if(OTDIRECTIONAL_PYTHON_MODULE_PATH)
  set(SITE_PACKAGES "${OTDIRECTIONAL_PYTHON_MODULE_PATH}")
elseif(WIN32)
  set(SITE_PACKAGES "Lib/site-packages")
else()
  set(SITE_PACKAGES "lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/site-packages")
endif()
message(STATUS "Installing into ${SITE_PACKAGES} under ${CMAKE_INSTALL_PREFIX}")

# A warning only: packagers often build where the run-time dependencies are absent.
function(warn_if_missing MODULE PURPOSE)
  execute_process(COMMAND "${Python_EXECUTABLE}" -c "import ${MODULE}"
    RESULT_VARIABLE FAILED OUTPUT_QUIET ERROR_QUIET)
  if(FAILED)
    message(WARNING "${Python_EXECUTABLE} cannot import ${MODULE}, which is needed ${PURPOSE}")
  endif()
endfunction()

foreach(MODULE openturns numpy scipy threadpoolctl charset_normalizer)
  warn_if_missing(${MODULE} "at run time")
endforeach()

# Pure Python: building checks that it compiles, with the byte code kept out of the sources.
add_custom_target(bytecode ALL
  COMMAND "${Python_EXECUTABLE}" -X "pycache_prefix=${PROJECT_BINARY_DIR}/pycache"
    -m compileall -q "${PROJECT_SOURCE_DIR}/otdirectional"
  VERBATIM)

install(DIRECTORY otdirectional DESTINATION "${SITE_PACKAGES}"
  FILES_MATCHING PATTERN "*.py" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  enable_testing()
  warn_if_missing(pytest "by ctest")
  file(GLOB_RECURSE TEST_FILES CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" "tests/test_*.py")
  list(FILTER TEST_FILES EXCLUDE REGEX "^tests/benchmarks/")
  foreach(TEST_FILE IN LISTS TEST_FILES)
    string(REGEX REPLACE "^tests/(.*)\\.py$" "\\1" TEST_NAME "${TEST_FILE}")
    add_test(NAME "${TEST_NAME}"
      COMMAND "${Python_EXECUTABLE}" -m pytest -p no:cacheprovider "${TEST_FILE}"
      WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
    # pytest exits with 5 when it selects no test.
    set_tests_properties("${TEST_NAME}" PROPERTIES
      ENVIRONMENT "PYTHONDONTWRITEBYTECODE=1" SKIP_RETURN_CODE 5)
  endforeach()
endif()
