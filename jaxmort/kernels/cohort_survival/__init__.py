"""The stages of Hatzopoulos and Haberman (2015). A curve holds survival to ages 1-100."""
