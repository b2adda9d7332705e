install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'secant',
  install_tag: 'python-runtime',
  strip_directory: true,
  exclude_files: ['meson.build'],
  exclude_directories: ['_core', '__pycache__', '_methods/__pycache__', 'problems/__pycache__'],
)

subdir('_core')
