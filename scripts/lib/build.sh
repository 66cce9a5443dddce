# shellcheck shell=bash
# The build folders under build/. Source common.sh first.

# configure NAME [CMAKE OPTION...]: prepares build/NAME, and prints nothing unless that fails.
configure() {
    local folder=$ROOT/build/$1
    shift
    # CMake refuses a folder that it made for a clone that has since been moved or copied.
    if ! grep -qsxF "CMAKE_HOME_DIRECTORY:INTERNAL=$ROOT" "$folder/CMakeCache.txt"; then
        rm -rf "$folder/CMakeCache.txt" "$folder/CMakeFiles"
    fi
    quietly cmake -S "$ROOT" -B "$folder" "$@"
}
