package = py.get_install_dir() / 'secant'
python_name = 'python' + py.get_variable('LDVERSION')

shared_library(
  'secant',
  'failure.c',
  'interpreter.c',
  'locate.c',
  'secant.c',
  c_args: strict_c + [
    '-DSECANT_INTERPRETER="@0@"'.format(python_name),
    '-DSECANT_LIBPYTHON="lib@0@.so.1.0"'.format(python_name),
  ],
  dependencies: [
    # Headers only: libpython is loaded at run time.
    py.dependency().partial_dependency(compile_args: true, includes: true).as_system(),
    dependency('dl'),
    dependency('threads'),
    cc.find_library('m', required: false),
  ],
  # Python keeps a pointer to our exit hook, so dlclose must not unmap it.
  link_args: cc.get_supported_link_arguments('-Wl,-z,nodelete'),
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: package / 'lib',
  install_tag: 'python-runtime',
)

install_data(
  'secant.h',
  'secant.f90',
  install_dir: package / 'include',
  install_tag: 'python-runtime',
)
