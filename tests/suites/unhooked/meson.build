project('unhooked')

built = custom_target('built', output: 'built', command: find_program('helper'), build_always_stale: true)
foreach name : ['script', 'plain', 'static', 'wrapper']
  test(name, find_program(name), protocol: 'tap', depends: built)
endforeach
