ilocc profile 1
program e065629af8a660d0 v1.iloc
entry 0 1
entry 1 50
branch 0 2 50 0
branch 0 7 49 1
call 0 5 50
end
